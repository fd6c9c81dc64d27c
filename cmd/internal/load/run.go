package load

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/isfocus/mcptt/internal/client"
)

// MaxDuration is the longest run.
const MaxDuration = 24 * time.Hour

// pause is the time between one call of a group and the next.
const pause = 200 * time.Millisecond

// A Plan says what each group does, again and again: a call, some bursts, and a release. In a
// group of three or more, one member enters late in the first burst.
type Plan struct {
	Duration time.Duration
	Burst    time.Duration
	Bursts   int // in each call
	// Progress, if set, gets a line once a second, and one as the calls begin.
	Progress io.Writer
}

// Check reports what is wrong with the plan.
func (p Plan) Check() error {
	switch {
	case p.Duration <= 0 || p.Duration > MaxDuration:
		return errors.New("the duration must be more than zero, and at most 24h")
	case p.Burst < Interval:
		return errors.New("a burst must last at least 20ms")
	case p.Bursts < 1:
		return errors.New("a call needs at least 1 burst")
	}
	return nil
}

// Run follows the plan until its time is over or the context ends, and then hangs up and
// deregisters. The error says why it could not begin; later failures are in the report.
func Run(ctx context.Context, c Config, p Plan) (Report, error) {
	if err := p.Check(); err != nil {
		return Report{}, err
	}
	f, err := Open(ctx, c)
	if err != nil {
		return Report{}, err
	}
	defer f.Close()
	defer f.Leave(context.WithoutCancel(ctx))

	running, stop := context.WithTimeout(ctx, p.Duration)
	defer stop()
	var wg sync.WaitGroup
	for i, g := range f.Groups {
		wg.Go(func() {
			// The groups begin spread over one burst, so that they do not act in step.
			for wait := min(p.Burst, p.Duration) / time.Duration(len(f.Groups)) * time.Duration(i); Sleep(running, wait); wait = pause {
				// A step that is under way when the time is over may finish, or else a server that
				// hangs would show no failure.
				if err := g.converse(ctx, running, p); err != nil && ctx.Err() == nil {
					f.fail(err)
				}
				if err := g.HangUp(context.WithoutCancel(ctx)); err != nil {
					f.fail(err)
				}
			}
		})
	}
	for began := time.Now(); p.Progress != nil; {
		fmt.Fprintf(p.Progress, "%v of %v: %s\n", time.Since(began).Round(time.Second), p.Duration, f.progress())
		if !Sleep(running, time.Second) {
			break
		}
	}
	wg.Wait()
	return f.Take(), nil
}

func (g *Group) converse(ctx, running context.Context, p Plan) error {
	err := g.Call(ctx, client.Priority{})
	end, _ := running.Deadline()
	for i := 0; i < p.Bursts && err == nil && running.Err() == nil; i++ {
		if d := min(p.Burst, time.Until(end)); i == 0 && len(g.members) > 2 {
			err = g.TalkWithLateEntry(ctx, d)
		} else {
			err = g.Talk(ctx, d)
		}
	}
	return err
}

func (f *Fleet) progress() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return fmt.Sprintf("%d calls, %d bursts, %d failures", f.calls.Load(), f.bursts.Load(), total(f.failures))
}

// Sleep waits for the time, and reports false if the context ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
