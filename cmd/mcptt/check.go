package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/serve"
)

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
