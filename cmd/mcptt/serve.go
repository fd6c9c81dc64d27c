package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"go.opentelemetry.io/otel"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/daemon"
	"github.com/isfocus/mcptt/cmd/internal/serve"
	"github.com/isfocus/mcptt/cmd/internal/telemetry"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve --config FILE",
		Short: "Run the server",
		Long: `Run the server. It logs to standard error, and follows the standard OTEL_* variables.

SIGHUP reloads the documents, and keeps the old ones if any is wrong.
SIGTERM and SIGINT drain: only emergency calls may start, and the server stops when the last call
ends, when the drain time is over, or on a second signal. Calls that are left are released, or,
with a state folder, stay stored for the next start.`,
		Args: cobra.NoArgs,
	}
	file := configFlag(cmd)
	drain := cmd.Flags().Duration("drain", 20*time.Second, "how long calls may go on after SIGTERM")
	level, format := "info", daemon.Text
	choiceFlag(cmd, &level, "log-level", "the least that is logged, besides audit records", "debug", "info", "warn", "error")
	choiceFlag(cmd, &format, "log-format", "how logs are written", string(daemon.Text), string(daemon.JSON))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var least slog.Level
		if err := least.UnmarshalText([]byte(level)); err != nil {
			return err
		}
		log, flush := daemon.NewLogger(cmd.ErrOrStderr(), least, format)
		defer flush()
		daemon.KeepHeadroom()
		return runServer(cmd.Context(), *file, *drain, log)
	}
	return cmd
}

func runServer(ctx context.Context, file string, drain time.Duration, log *slog.Logger) error {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGTERM, os.Interrupt)
	defer signal.Stop(signals)

	c, err := config.Load(file)
	if err != nil {
		return err
	}
	slog.SetDefault(log) // for the libraries that log there
	report := func(err error) { log.Warn("telemetry failed", "error", err) }
	otel.SetErrorHandler(otel.ErrorHandlerFunc(report))
	providers, err := telemetry.Start(ctx, version())
	if err != nil {
		return err
	}
	defer func() {
		if err := providers.Close(); err != nil {
			report(err)
		}
	}()
	node, err := serve.Start(c, serve.Options{
		Logger: log, TracerProvider: providers.Tracer, MeterProvider: providers.Meter, Metrics: providers.Metrics,
	})
	if err != nil {
		return err
	}
	return node.Run(signals, drain)
}

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check --config FILE",
		Short: "Check a configuration and the files that it names",
		Long: `Check a configuration with its documents, certificates, keys and tokens.
It binds no port, fetches no URL and leaves the state alone, so it is safe beside a running server.`,
		Args: cobra.NoArgs,
	}
	file := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := config.Load(*file)
		if err != nil {
			return err
		}
		warnings, err := serve.Check(c)
		if err != nil {
			return err
		}
		for _, warning := range warnings {
			fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s is good (groups: %d, user profiles: %d)\n", *file, len(c.Documents.Groups), len(c.Documents.Profiles))
		return nil
	}
	return cmd
}

func configFlag(cmd *cobra.Command) *string {
	file := cmd.Flags().StringP("config", "c", "", "the configuration `file`")
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml"))
	return file
}
