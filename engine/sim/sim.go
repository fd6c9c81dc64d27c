// Package sim runs a real engine, with its SIP server, its media relay and scripted clients, on a virtual
// clock and network. No socket is opened, an hour passes in milliseconds, and the same script always gives
// the same transcript.
//
//   - [New] makes a [World] round a host's own directory and policy, in which [World.Play] plays a script.
//   - [Load] reads scenario files, which declare their own worlds. [Scenario.Play] gives a [Flow] to draw.
//   - [Explore] plays random scenarios under the invariants, and [PlaySeed] plays one of them again.
//
// Scripts and scenarios are in the language of `mcptt sim`, which docs/simulation.md describes.
package sim

import (
	"errors"
	"fmt"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/sim/internal/scenario"
)

var errClosed = errors.New("sim: the world is closed")

// Config describes a world.
type Config struct {
	// Directory holds the documents. Without one, Setup declares them. If it has the method
	// Groups(context.Context) ([]calls.ID, error), every member of those groups gets a client, registered
	// and affiliated. Other clients are started by a line such as "client alice groups fire".
	Directory engine.Directory
	Policy    engine.Policy
	// Domain completes the names in scripts; example.org.
	Domain string
	// Setup holds declarations, as at the top of a scenario file.
	Setup string
}

// A World is a server and its clients. It runs only inside its methods and its engine's, which must all
// be called from one goroutine. So are the directory and the policy, which therefore must not block.
type World struct {
	run    *scenario.Run
	closed bool
}

// New starts a world, and registers and affiliates its clients.
func New(config Config) (*World, error) {
	all, err := scenario.Parse("setup", []byte(config.Setup))
	if err != nil {
		return nil, err
	}
	setup := all[0]
	if setup.Name != "" {
		return nil, errors.New("sim: Config.Setup holds declarations, and no scenario")
	}
	run, err := scenario.Start(setup, scenario.Options{Record: true, Domain: config.Domain, Directory: config.Directory, Policy: config.Policy})
	if err == nil {
		err = run.Play(setup.File, setup.Steps...)
	}
	if err != nil {
		return nil, err
	}
	return &World{run: run}, nil
}

// Play plays lines of actions and expectations, up to the first that fails. The error gives that line, and
// what happened instead. If any line is misspelt, none is played.
func (w *World) Play(script string) error {
	if w.closed {
		return errClosed
	}
	return w.run.PlayText("script", []byte(script))
}

// PlayFile is Play for a file, or for one of its scenarios as "file#name". The world exists already, so
// the only declaration that the file may hold is "client".
func (w *World) PlayFile(path string) error {
	if w.closed {
		return errClosed
	}
	all, err := scenario.Load(path)
	if err != nil {
		return err
	}
	if len(all) > 1 {
		return fmt.Errorf("sim: %s has %d scenarios: name one, as in %s", path, len(all), all[0].Title())
	}
	return w.run.Play(all[0].File, append(all[0].Declarations, all[0].Steps...)...)
}

// Engine returns the first server's engine, which is nil after a crash and another after a restart.
// Its methods that wait let virtual time pass.
func (w *World) Engine() *engine.Engine { return w.run.World.Servers[0].Running() }

// Transcript returns the call flow so far, a line for each message.
func (w *World) Transcript() string { return w.run.World.Ladder("").List() }

// Close has every client hang up and leave, and reports any call, dialog, timer or port that remains.
func (w *World) Close() error {
	if w.closed {
		return nil
	}
	w.closed = true
	return w.run.Finish()
}
