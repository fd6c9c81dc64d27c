package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/phone"
	"github.com/isfocus/mcptt/cmd/internal/serve"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/brief"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/format/wav"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

func clientCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "client --user USER@DOMAIN",
		Short: "Make or take one call as a soft client",
		Long: `Register, affiliate, and make one call or wait to be called. Speech is G.711, so the server's
media.codecs must list PCMA or PCMU. Short names take the user's domain.

With --send, the client presses, says the file and releases; a caller then hangs up. Without it, on
a terminal, Enter presses and releases, and the speech is a tone.

The exit code is 0 for success, 1 for a failure, 2 for a wrong command line, and 3 when the server
refuses a request or the floor.`,
		Example: `  mcptt client --user bob@example.org --group fire --record heard.wav
  mcptt client --user alice@example.org --call fire --send hello.wav
  mcptt client --user alice@example.org --call fire --emergency
  mcptt client --user alice@example.org --private bob
  mcptt client --user dispatch@example.org --private alice --ambient remote-init
  mcptt client --user bob@example.org --at 51.5007,-0.1246
  mcptt client --user dispatch@example.org --locate bob`,
		Args: cobra.NoArgs,
	}
	flags := addClientFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return runClient(cmd, flags) }
	return cmd
}

func runClient(cmd *cobra.Command, f *clientFlags) (err error) {
	o, err := f.options()
	if err != nil {
		return usageError{err}
	}
	if err := f.openFiles(&o); err != nil {
		return err
	}
	o.Out = cmd.OutOrStdout()
	if f.ptt || f.send == "" && term.IsTerminal(int(os.Stdin.Fd())) {
		o.Button = lines(cmd.InOrStdin())
	}
	var recording *os.File
	if f.record != "" { // before the call, so that a bad path loses no speech
		recording, err = os.Create(f.record)
		if err != nil {
			return fmt.Errorf("--record: %w", err)
		}
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	heard, err := phone.Run(ctx, o)
	if recording != nil {
		err = errors.Join(err, wav.Write(recording, heard), recording.Close())
	}
	return err
}

// lines yields once for each line of r, and is closed at its end.
func lines(r io.Reader) <-chan struct{} {
	c := make(chan struct{})
	go func() {
		defer close(c)
		for scanner := bufio.NewScanner(r); scanner.Scan(); {
			c <- struct{}{}
		}
	}()
	return c
}

type clientFlags struct {
	user, server, identity string
	token, keys, ca        string
	groups, locate         []string
	call, private          string
	chat, emergency, ptt   bool
	ambient                body.AmbientType
	send, record           string
	priority               uint8
	wait, stay             time.Duration
	at                     []float64
}

func addClientFlags(cmd *cobra.Command) *clientFlags {
	f, flags := &clientFlags{}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.user, "user", "", "the MCPTT `ID`, such as alice@example.org")
	flags.StringVar(&f.server, "server", "udp://127.0.0.1:5060", "the server's udp://, tcp:// or tls:// `address`")
	flags.StringVar(&f.identity, "identity", "mcptt", "the server's participating `identity`")
	flags.StringVar(&f.token, "token-file", "", "a `file` that holds the access token")
	flags.StringVar(&f.keys, "keys", "", "the user's MIKEY-SAKKE key `file`; XML is then encrypted and signed")
	flags.StringVar(&f.ca, "ca", "", "a PEM `file` of the authorities to trust for TLS, in place of the system's")
	flags.StringSliceVar(&f.groups, "group", nil, "the `groups` to affiliate to")
	flags.StringVar(&f.call, "call", "", "affiliate to this `group`, and call it")
	flags.BoolVar(&f.chat, "chat", false, "the group is a chat group")
	flags.StringVar(&f.private, "private", "", "call this `user`")
	choiceFlag(cmd, &f.ambient, "ambient", "with --private: listen to that user, or be listened to", string(body.RemoteInit), string(body.LocalInit))
	flags.BoolVar(&f.emergency, "emergency", false, "make the call an emergency")
	flags.StringVar(&f.send, "send", "", "a WAV `file` to say")
	flags.StringVar(&f.record, "record", "", "a WAV `file` to write what is heard to")
	flags.BoolVar(&f.ptt, "ptt", false, "press and release at each line of input, also with --send")
	flags.Uint8Var(&f.priority, "priority", 0, "the floor priority to ask for")
	flags.DurationVar(&f.wait, "wait", 0, "fail if no call is up within this time")
	flags.DurationVar(&f.stay, "stay", 0, "hang up after this time in the call")
	flags.Float64SliceVar(&f.at, "at", nil, "report this `latitude,longitude` when asked")
	flags.StringSliceVar(&f.locate, "locate", nil, "print where these `users` are, and make no call")
	cobra.CheckErr(cmd.MarkFlagRequired("user"))
	cmd.MarkFlagsMutuallyExclusive("call", "private", "locate")
	return f
}

func (f *clientFlags) check() error {
	switch {
	case !strings.Contains(f.user, "@"):
		return fmt.Errorf("--user %q has no domain; write it as alice@example.org", f.user)
	case f.chat && f.call == "":
		return errors.New("--chat needs --call")
	case f.ambient != "" && f.private == "":
		return errors.New("--ambient needs --private")
	case f.emergency && f.call == "" && f.private == "":
		return errors.New("--emergency needs --call or --private")
	case f.ca != "" && !strings.HasPrefix(strings.ToLower(f.server), "tls:"):
		return errors.New("--ca needs a tls:// server")
	case f.at != nil && !(len(f.at) == 2 && math.Abs(f.at[0]) <= 90 && math.Abs(f.at[1]) <= 180):
		return errors.New("--at takes a latitude and a longitude in degrees, such as 51.5007,-0.1246")
	}
	return nil
}

func (f *clientFlags) options() (phone.Options, error) {
	o := phone.Options{Wait: f.wait, Stay: f.stay, Priority: f.priority}
	if err := f.check(); err != nil {
		return o, err
	}
	server, err := config.ParseDestination(f.server)
	if err != nil {
		return o, fmt.Errorf("--server: %w", err)
	}
	o.Dialer = client.Dialer{Protocol: transport.Protocol(server.Transport), Server: server.Addr}

	domain := brief.Domain(f.user[strings.LastIndexByte(f.user, '@')+1:])
	id := func(flag, name string) calls.ID {
		id, bad := domain.ID(name)
		if bad != nil {
			err = cmp.Or(err, fmt.Errorf("--%s: %w", flag, bad))
		}
		return id
	}
	o.Client.User, o.Client.Identities.Participating = id("user", f.user), id("identity", f.identity)
	for _, name := range f.groups {
		o.Groups = append(o.Groups, id("group", name))
	}
	for _, name := range f.locate {
		o.Locate = append(o.Locate, id("locate", name))
	}
	switch {
	case f.call != "":
		o.Call = &client.CallOptions{Group: id("call", f.call)}
		if !slices.Contains(o.Groups, o.Call.Group) {
			o.Groups = append(o.Groups, o.Call.Group)
		}
	case f.private != "":
		o.Call = &client.CallOptions{Users: []calls.ID{id("private", f.private)}, Ambient: f.ambient}
	}
	if f.chat {
		o.Call.Type = body.Chat
	}
	if f.emergency {
		o.Call.Emergency = body.True
	}
	if f.at != nil {
		o.At = &location.Point{Latitude: f.at[0], Longitude: f.at[1]}
	}
	return o, err
}

func (f *clientFlags) openFiles(o *phone.Options) (err error) {
	o.Dialer.TLS, err = serve.ClientTLS(config.TLS{CA: f.ca})
	if err != nil {
		return fmt.Errorf("--ca: %w", err)
	}
	if f.token != "" {
		token, err := serve.ReadToken(f.token)
		if err != nil {
			return fmt.Errorf("--token-file: %w", err)
		}
		o.Client.Token = body.NewToken(token)
	}
	if f.keys != "" {
		o.Client.Keys, err = mikey.LoadKeys(f.keys)
		if err != nil {
			return fmt.Errorf("--keys: %w", err)
		}
		o.Client.Protection = protect.Protection{Confidentiality: true, Integrity: true}
	}
	if f.send != "" {
		o.Speech, err = readSpeech(f.send)
		if err != nil {
			return fmt.Errorf("--send: %w", err)
		}
	}
	return nil
}

func readSpeech(path string) ([]int16, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	samples, err := wav.Read(file)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	case len(samples) == 0:
		return nil, fmt.Errorf("%s holds no sound", path)
	}
	return samples, nil
}
