package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/isfocus/mcptt/internal/ladder"
	"github.com/isfocus/mcptt/internal/scenario"
)

func simCommand() *cobra.Command {
	var format, output string
	cmd := &cobra.Command{
		Use:   "sim FILE[#NAME]...",
		Short: "Play scenario files in virtual time, and draw their call flows",
		Long: "Sim plays scenarios on the real engine, with a virtual clock and network, and draws each call flow.\n" +
			"It fails if an expectation does. docs/simulation.md describes the language.",
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if !slices.Contains([]string{"ladder", "list", "mermaid", "html", "none"}, format) {
				return fmt.Errorf("--format %q is not ladder, list, mermaid, html or none", format)
			}
			cmd.SilenceUsage = true
			flows, failures := playScenarios(paths)
			var page bytes.Buffer
			err := drawFlows(&page, format, flows)
			if err == nil && output == "" {
				_, err = page.WriteTo(cmd.OutOrStdout())
			} else if err == nil && len(flows) > 0 {
				err = os.WriteFile(output, page.Bytes(), 0o644)
			}
			return errors.Join(failures, err)
		},
	}
	cmd.Flags().StringVar(&format, "format", "ladder", "how to draw the call flows: ladder, list, mermaid, html or none")
	cmd.Flags().StringVarP(&output, "output", "o", "", "write the call flows to this `file`")
	return cmd
}

// playScenarios goes on after a failure, whose call flow is the one most worth seeing.
func playScenarios(paths []string) (flows []*ladder.Ladder, failures error) {
	for _, path := range paths {
		all, err := scenario.Load(path)
		failures = errors.Join(failures, err)
		for _, s := range all {
			flow, err := scenario.Play(s, scenario.Options{Record: true})
			if flow != nil && len(flow.Steps) > 0 {
				flows = append(flows, flow)
			}
			failures = errors.Join(failures, err)
		}
	}
	return flows, failures
}

func drawFlows(w io.Writer, format string, flows []*ladder.Ladder) error {
	if format == "html" {
		return ladder.WriteHTML(w, flows...)
	}
	draw := map[string]func(*ladder.Ladder) string{
		"ladder": (*ladder.Ladder).Text, "list": (*ladder.Ladder).List, "mermaid": (*ladder.Ladder).Mermaid,
	}[format]
	if draw == nil {
		return nil
	}
	for _, flow := range flows {
		if _, err := fmt.Fprintln(w, draw(flow)); err != nil {
			return err
		}
	}
	return nil
}
