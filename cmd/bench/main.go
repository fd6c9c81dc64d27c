//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

type measure struct {
	name string
	run  func(*run) error
}

var measures = []measure{
	{"relay", relay}, {"access", access}, {"groups", groups}, {"signalling", signalling}, {"setup", setUp},
	{"memory", memory}, {"capacity", capacity}, {"overload", overload}, {"soak", soak},
}

type options struct {
	only            []string
	quick, json     bool
	soak            time.Duration
	chart, profiles string
}

// A run is one measure under way.
type run struct {
	options
	ctx      context.Context
	name     string
	dir      string   // for configurations and logs
	figures  []figure // added by note and judge, and published only if the measure succeeds
	cleanups []func() // added by onCleanUp, and emptied by cleanUp
}

func main() {
	log.SetFlags(0)
	if as := role(os.Getenv(roleVariable)); as != "" {
		if err := child(as, os.Args[1:]); err != nil {
			log.Fatal(err)
		}
		return
	}
	o, err := parseFlags()
	if err != nil {
		log.Print("bench: ", err)
		os.Exit(2)
	}
	figures, err := measureAll(o)
	if err := errors.Join(err, publish(o, figures)); err != nil {
		log.Fatal("bench: ", err)
	}
	if slices.ContainsFunc(figures, func(f figure) bool { return f.Verdict == miss }) {
		os.Exit(3)
	}
}

func parseFlags() (o options, err error) {
	var names []string
	for _, m := range measures {
		names = append(names, m.name)
	}
	only := flag.String("only", "", "the `measures` to make, with commas: "+strings.Join(names, ", ")+"; by default all but soak")
	flag.BoolVar(&o.quick, "quick", false, "run small and short, to check the instruments; the figures mean little")
	flag.BoolVar(&o.json, "json", false, "print the figures as JSON")
	flag.DurationVar(&o.soak, "soak", 20*time.Minute, "how long the soak lasts, when -only names it")
	flag.StringVar(&o.chart, "chart", "bin/bench.svg", "the SVG `file` to draw the ratios in; empty for none")
	flag.StringVar(&o.profiles, "profiles", "", "a `folder` for CPU and heap profiles of the server; profiling raises its CPU figures")
	flag.Parse()
	if flag.NArg() > 0 {
		return o, fmt.Errorf("%q is not a flag", flag.Arg(0))
	}
	o.only = names[:len(names)-1]
	if *only != "" {
		o.only = strings.Split(*only, ",")
	}
	for _, name := range o.only {
		if !slices.Contains(names, name) {
			return o, fmt.Errorf("there is no measure %q; there are %s", name, strings.Join(names, ", "))
		}
	}
	if o.profiles != "" {
		err = os.MkdirAll(o.profiles, 0o755)
	}
	return o, err
}

func measureAll(o options) (figures []figure, err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "mcptt-bench-")
	if err != nil {
		return nil, err
	}
	for _, m := range measures {
		if !slices.Contains(o.only, m.name) || ctx.Err() != nil {
			continue
		}
		r := &run{options: o, ctx: ctx, name: m.name, dir: dir}
		began := time.Now()
		r.logf("begins")
		failure := errors.Join(m.attempt(r), ctx.Err())
		r.cleanUp()
		if failure != nil {
			r.logf("%v", failure)
			err = errors.Join(err, fmt.Errorf("%s: %w", m.name, failure))
			continue
		}
		r.logf("took %v", time.Since(began).Round(time.Second))
		figures = append(figures, r.figures...)
	}
	if err != nil {
		return figures, fmt.Errorf("%w\nthe servers' logs are in %s", err, dir)
	}
	return figures, os.RemoveAll(dir)
}

// A setUpError carries an error from check up to attempt.
type setUpError struct{ error }

// attempt makes the measure, and returns its error or that of its set-up.
func (m measure) attempt(r *run) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case setUpError:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	return m.run(r)
}

// check ends the measure if a step of its set-up has failed, as t.Fatal ends a test. Only the
// measure's own goroutine may call it, or the methods of run that start servers and clients.
func check(err error) {
	if err != nil {
		panic(setUpError{err})
	}
}

// must is check for a step that has a result.
func must[T any](result T, err error) T {
	check(err)
	return result
}

func publish(o options, figures []figure) error {
	machine := hardware()
	if o.quick {
		machine += "; a quick run"
	}
	if o.json {
		out := json.NewEncoder(os.Stdout)
		out.SetIndent("", "  ")
		err := out.Encode(struct {
			Hardware string   `json:"hardware"`
			Figures  []figure `json:"figures"`
		}{machine, figures})
		if err != nil {
			return err
		}
	} else {
		fmt.Printf("%s\n\n%s", machine, table(figures))
	}
	return writeChart(o.chart, machine, figures)
}

func (r *run) logf(format string, args ...any) { log.Printf(r.name+": "+format, args...) }

func (r *run) onCleanUp(f func()) { r.cleanups = append(r.cleanups, f) }

// cleanUp stops all that the measure has started so far.
func (r *run) cleanUp() {
	for _, f := range slices.Backward(r.cleanups) {
		f()
	}
	r.cleanups = nil
}

// size chooses between the size of a full run and that of a quick one.
func size[T int | time.Duration](r *run, full, quick T) T {
	if r.quick {
		return quick
	}
	return full
}
