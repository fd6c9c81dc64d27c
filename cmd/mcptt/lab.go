package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/isfocus/mcptt/cmd/internal/lab"
)

func labCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "lab", Short: "Make a secured lab to try", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(&cobra.Command{
		Use:   "init DIR",
		Short: "Write a secured lab into a new or empty folder",
		Long: `Write a lab that demands access tokens and protected XML: its configuration and documents, a TLS
certificate, and keys and tokens for the server and four users. Tokens and certificate last a year.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := lab.Init(args[0]); err != nil {
				return err
			}
			fmt.Fprint(cmd.OutOrStdout(), lab.NextSteps(args[0]))
			return nil
		},
	})
	return cmd
}
