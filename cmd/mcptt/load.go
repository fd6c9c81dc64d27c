package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/load"
	"github.com/isfocus/mcptt/cmd/internal/serve"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

type loadFlags struct {
	config             load.Config
	plan               load.Plan
	server, ca, tokens string
	maxLoss            float64
	json, printGroups  bool
}

func loadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load",
		Short: "Measure a server under the load of many soft clients",
		Long: `Measure a server under the load of many soft clients.

Each group makes one call after another, and its members talk in turn. In a group of three or more,
one member enters late in each call. Progress goes to standard error, and the report to standard
output. The exit code is 1 if any step failed, or more speech was lost than --max-loss allows.

The server must know the groups: --print-groups writes them for its configuration.`,
		Example: `  (echo 'domain: example.org'; echo 'auth: {mode: open}'; mcptt load --print-groups) >load.yaml
  mcptt serve --config load.yaml &
  mcptt load --duration 10s`,
		Args: cobra.NoArgs,
	}
	f, flags := &loadFlags{}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.server, "server", "udp://127.0.0.1:5060", "the server's udp://, tcp:// or tls:// `address`")
	flags.StringVar((*string)(&f.config.Domain), "domain", "example.org", "the `domain` of the users and groups")
	flags.StringVar(&f.config.Identity, "identity", "mcptt", "the server's participating `identity`")
	flags.StringVar(&f.ca, "ca", "", "a PEM `file` of the authorities to trust for TLS, in place of the system's")
	flags.StringVar(&f.tokens, "tokens", "", "a `folder` of access tokens, named as user1.token")
	flags.IntVar(&f.config.Groups, "groups", 10, "how many groups there are")
	flags.IntVar(&f.config.Members, "members", 10, "how many members each group has")
	flags.StringVar((*string)(&f.config.User), "user-pattern", "user%d", "the users' `names`, numbered from 1")
	flags.StringVar((*string)(&f.config.Group), "group-pattern", "group%d", "the groups' `names`, numbered from 1")
	flags.DurationVar(&f.plan.Duration, "duration", 30*time.Second, "how long to go on")
	flags.DurationVar(&f.plan.Burst, "burst", 2*time.Second, "how long each talker speaks")
	flags.IntVar(&f.plan.Bursts, "bursts", 3, "how many bursts each call has")
	flags.Float64Var(&f.maxLoss, "max-loss", 0, "the `percentage` of speech packets that may be lost")
	flags.BoolVar(&f.json, "json", false, "report as JSON")
	flags.BoolVar(&f.printGroups, "print-groups", false, "print the groups as YAML for the server, and send nothing")
	cmd.MarkFlagsMutuallyExclusive("json", "print-groups")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.check(); err != nil {
			return usageError{err}
		}
		if f.printGroups {
			_, err := fmt.Fprint(cmd.OutOrStdout(), f.config.YAML())
			return err
		}
		return f.run(cmd)
	}
	return cmd
}

func (f *loadFlags) check() error {
	server, err := config.ParseDestination(f.server)
	switch {
	case err != nil:
		return fmt.Errorf("--server: %w", err)
	case f.ca != "" && server.Transport != signalling.TLS:
		return errors.New("--ca needs a tls:// server")
	case !(f.maxLoss >= 0 && f.maxLoss <= 100):
		return errors.New("--max-loss takes a percentage from 0 to 100")
	}
	f.config.Dialer = client.Dialer{Protocol: transport.Protocol(server.Transport), Server: server.Addr}
	return errors.Join(f.config.Check(), f.plan.Check())
}

func (f *loadFlags) token(user string) (body.Token, error) {
	name, _, _ := strings.Cut(strings.TrimPrefix(user, "sip:"), "@")
	token, err := serve.ReadToken(filepath.Join(f.tokens, name+".token"))
	return body.NewToken(token), err
}

func (f *loadFlags) run(cmd *cobra.Command) (err error) {
	f.config.Dialer.TLS, err = serve.ClientTLS(config.TLS{CA: f.ca})
	if err != nil {
		return fmt.Errorf("--ca: %w", err)
	}
	if f.tokens != "" {
		f.config.Token = f.token
	}
	f.plan.Progress = cmd.ErrOrStderr()
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal does not wait for the clients to leave.

	fmt.Fprintf(cmd.ErrOrStderr(), "registering %d clients at %s\n", f.config.Groups*f.config.Members, f.server)
	report, err := load.Run(ctx, f.config, f.plan)
	if err != nil {
		return err
	}
	if f.json {
		out := json.NewEncoder(cmd.OutOrStdout())
		out.SetIndent("", "  ")
		err = out.Encode(report)
	} else {
		_, err = fmt.Fprint(cmd.OutOrStdout(), report.Table())
	}
	return errors.Join(err, report.Err(f.maxLoss))
}
