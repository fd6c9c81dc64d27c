package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/isfocus/mcptt/engine/sim"
)

// progressEvery is the time between two lines of an exploration's progress.
const progressEvery = 10 * time.Second

func simCommand() *cobra.Command {
	var (
		format, output string
		seed           uint64
		search         sim.Search
	)
	cmd := &cobra.Command{
		Use:   "sim FILE[#NAME]... | --seeds N | --seed S",
		Short: "Play scenario files in virtual time and draw their call flows, or explore random ones",
		Long: "Sim plays scenarios on the real engine, with a virtual clock and network, and draws each call flow.\n" +
			"It fails if an expectation does. With --seeds it plays random scenarios, and fails if one breaks an\n" +
			"invariant. docs/simulation.md describes the language and the invariants.",
		RunE: func(cmd *cobra.Command, paths []string) error {
			given := cmd.Flags().Changed
			switch {
			case !slices.Contains([]string{"ladder", "list", "mermaid", "html", "none"}, format):
				return fmt.Errorf("--format %q is not ladder, list, mermaid, html or none", format)
			case (len(paths) > 0) == (given("seeds") || given("seed")):
				return errors.New("give either scenario files, --seeds or --seed")
			case given("seeds") && search.Seeds < 1, search.MaxFailures < 1:
				return errors.New("--seeds and --failures must be at least 1")
			case !given("seeds") && (given("from") || given("failures")):
				return errors.New("--from and --failures need --seeds")
			}
			if given("seeds") {
				return exploreSeeds(cmd, search)
			}
			var flows []*sim.Flow
			var failures error
			keep := func(flow *sim.Flow, err error) { // the flow of a failure is the one most worth seeing
				if flow != nil {
					flows = append(flows, flow)
				}
				failures = errors.Join(failures, err)
			}
			if given("seed") {
				keep(sim.PlaySeed(seed))
			}
			for _, path := range paths {
				all, err := sim.Load(path)
				keep(nil, err)
				for _, s := range all {
					keep(s.Play())
				}
			}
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
	flags := cmd.Flags()
	flags.StringVar(&format, "format", "ladder", "how to draw the call flows: ladder, list, mermaid, html or none")
	flags.StringVarP(&output, "output", "o", "", "write the call flows to this `file`")
	flags.IntVar(&search.Seeds, "seeds", 0, "explore this `number` of random scenarios, on all cores")
	flags.Uint64Var(&search.From, "from", 1, "the first `seed` to explore")
	flags.IntVar(&search.MaxFailures, "failures", 1, "stop exploring after this `number` of failures")
	flags.Uint64Var(&seed, "seed", 0, "play the random scenario of this `seed`")
	cmd.MarkFlagsMutuallyExclusive("seeds", "seed")
	cmd.MarkFlagsMutuallyExclusive("seeds", "format")
	cmd.MarkFlagsMutuallyExclusive("seeds", "output")
	return cmd
}

// exploreSeeds prints each failure as a scenario, or if there is none, what happened how often.
func exploreSeeds(cmd *cobra.Command, search sim.Search) error {
	// A world is small and soon garbage, so at the usual pace the collector would never rest.
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	began, told, done := time.Now(), time.Now(), 0
	search.Played = func(seed uint64, err error) {
		done++
		if err != nil {
			cmd.PrintErrf("seed %d fails\n", seed)
		}
		if time.Since(told) >= progressEvery {
			told = time.Now()
			cmd.PrintErrf("%d of %d seeds in %v\n", done, search.Seeds, time.Since(began).Round(time.Second))
		}
	}
	report, out := sim.Explore(cmd.Context(), search), cmd.OutOrStdout()
	var failures error
	for _, failure := range report.Failures {
		fmt.Fprintf(out, "scenario seed-%d\n%s\n", failure.Seed, failure.Scenario)
		failures = errors.Join(failures, fmt.Errorf("%w\nTo replay it: mcptt sim --seed %d", failure.Err, failure.Seed))
	}
	if failures != nil {
		return failures
	}
	fmt.Fprintf(out, "%9s %7s  what happened\n", "times", "seeds")
	for _, c := range report.Counts {
		fmt.Fprintf(out, "%9d %7d  %s\n", c.Times, c.Seeds, c.What)
	}
	fmt.Fprintf(out, "%d seeds from %d are clean, in %v\n", report.Seeds, search.From, time.Since(began).Round(time.Millisecond))
	return cmd.Context().Err()
}

func drawFlows(page *bytes.Buffer, format string, flows []*sim.Flow) error {
	if format == "html" {
		return sim.WriteHTML(page, flows...)
	}
	draw := map[string]func(*sim.Flow) string{"ladder": (*sim.Flow).Ladder, "list": (*sim.Flow).List, "mermaid": (*sim.Flow).Mermaid}[format]
	if draw == nil {
		return nil
	}
	for _, flow := range flows {
		fmt.Fprintln(page, draw(flow))
	}
	return nil
}
