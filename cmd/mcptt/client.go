package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/isfocus/mcptt/cmd/internal/phone"
	"github.com/isfocus/mcptt/internal/format/wav"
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
