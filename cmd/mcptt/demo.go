package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/isfocus/mcptt/cmd/internal/demo"
	"github.com/isfocus/mcptt/cmd/internal/pcap"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo [group|emergency|ambient|location]",
		Short: "Run a call on loopback, and show it",
		Long: `Start a server and its clients on free loopback ports, run a call between them, and draw it as a
ladder. The exit code is 1 unless everyone heard exactly what they should.`,
		Args:      cobra.MatchAll(cobra.MaximumNArgs(1), cobra.OnlyValidArgs),
		ValidArgs: demo.Names(),
	}
	capture := cmd.Flags().String("pcap", "", "save SIP, floor control and RTP to this `file`, for Wireshark")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name := "group"
		if len(args) > 0 {
			name = args[0]
		}
		packets, failure := demo.Run(cmd.Context(), name, cmd.OutOrStdout())
		if *capture == "" {
			return failure
		}
		file, err := os.Create(*capture)
		if err == nil {
			err = errors.Join(pcap.Write(file, packets), file.Close())
		}
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "Saved %d packets to %s.\n", len(packets), *capture)
		}
		return errors.Join(failure, err)
	}
	return cmd
}
