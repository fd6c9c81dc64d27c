//go:build linux

package main

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/cmd/internal/load"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
)

const emergencyGroups = 8

// overload finds the highest rate of 10-member calls that our server sustains, and offers a fresh
// server three times as many for 64 s. Meanwhile one call of soft clients talks throughout, and
// others make two emergency calls a second. An emergency call succeeds if all its members join and
// the caller gets the floor. The server is kept to one core, so that the generator can outrun it.
//
// Memory is resident memory, garbage and all. It may grow for the 32 s that transactions are
// remembered, so it counts as bounded if the last quarter's peak is close to the third's.
func overload(r *run) error {
	d := deployment{
		fleet: fleetOf(1+emergencyGroups, callMembers), env: []string{"GOMAXPROCS=1"},
		crowd: roster{groups: size(r, 12_000, 2000), crews: 200, members: callMembers},
	}
	sustained, err := r.sustainedRate(d)
	if err != nil {
		return err
	}
	r.cleanUp()
	c := r.deployOnOneCore(d)
	fleet := r.openFleet(c.server, d.fleet)
	check(fleet.Groups[0].Call(r.ctx, client.Priority{}))

	stopProfile := r.profile(c.server)
	length := size(r, 64*time.Second, 4*time.Second)
	ctx, stop := context.WithTimeout(r.ctx, length)
	defer stop()
	var (
		wg                 sync.WaitGroup
		o                  outcome
		talkErr, memoryErr error
		resident           []float64
		tried, failed      atomic.Int64
	)
	wg.Go(func() { o = c.offer(3*sustained, length) })
	wg.Go(func() { talkErr = r.converse(ctx, fleet.Groups[0]) })
	for i, g := range fleet.Groups[1:] {
		wg.Go(func() {
			for wait := time.Duration(i) * time.Second / 2; load.Sleep(ctx, wait); wait = emergencyGroups * time.Second / 2 {
				tried.Add(1)
				if err := r.emergency(g); err != nil {
					r.logf("an emergency call: %v", err)
					failed.Add(1)
				}
			}
		})
	}
	for memoryErr == nil && load.Sleep(ctx, length/128) {
		var bytes float64
		bytes, memoryErr = c.server.resident()
		resident = append(resident, bytes)
	}
	stopProfile()
	wg.Wait()
	if err := errors.Join(memoryErr, r.ctx.Err()); err != nil {
		return err
	} else if len(resident) < 4 {
		return errors.New("the machine is too busy to sample the memory")
	}
	broken := 0.0
	if talkErr != nil {
		r.logf("the call in progress: %v", talkErr)
		broken = 1
	}
	r.logf("ordinary calls that failed: %v", o.failures)

	report, quarter := fleet.Take(), len(resident)/4
	third, last := slices.Max(resident[2*quarter:3*quarter]), slices.Max(resident[3*quarter:])
	r.note("Highest sustained rate on one core", sustained, "calls/s")
	r.note("Offered", float64(o.offered-o.failures[noGroup])/length.Seconds(), "calls/s")
	r.judge("Calls not offered, as every group was busy", float64(o.failures[noGroup]), "", 0)
	r.note("Completed", float64(o.completed)/length.Seconds(), "calls/s")
	r.note("Emergency calls", float64(tried.Load()), "")
	r.judge("Emergency calls that failed", float64(failed.Load()), "", 0)
	r.note("Slowest set-up of an emergency call", report.AllJoined.Max, "ms")
	r.judge("Calls in progress that were disturbed", broken, "", 0)
	r.judge("Packets lost", float64(report.Lost), "", 0)
	r.note("p99 of the relay delay", report.RelayDelay.P99, "ms")
	r.note("Peak memory", slices.Max(resident)/1e6, "MB")
	r.judge("Memory in overload, last quarter against third", last/third, ratio, 1.1)
	return nil
}

func (r *run) emergency(g *load.Group) error {
	err := g.Call(r.ctx, client.Priority{Emergency: body.True})
	if err == nil {
		err = g.Talk(r.ctx, 5*load.Interval)
	}
	if failure := g.HangUp(r.ctx); failure != nil {
		r.logf("after an emergency call: %v", failure)
	}
	return err
}

func (r *run) deployOnOneCore(d deployment) *crowd {
	c := r.deploy(d)
	must(c.server.ask("pin"))
	return c
}

// sustainedRate raises the rate by half until it fails, and then halves the gap twice. A rate is
// sustained if every call completes, and 99% are set up within 300 ms.
func (r *run) sustainedRate(d deployment) (float64, error) {
	d.name = "search"
	c := r.deployOnOneCore(d)
	good, bad := 0.0, math.Inf(1)
	for rate, halvings := 50.0, size(r, 2, 0); r.ctx.Err() == nil; {
		o := c.offer(rate, size(r, 3*time.Second, time.Second))
		r.logf("%.0f calls/s: %d of %d completed, p99 of the set-up %.0f ms", rate, o.completed, o.offered, o.setUp.P99)
		if o.err() == nil && o.setUp.P99 <= 300 {
			good = rate
		} else {
			bad = rate
		}
		switch {
		case good == 0:
			return 0, errors.Join(errors.New("even the lowest rate is not sustained"), o.err())
		case math.IsInf(bad, 1):
			rate *= 1.5
		case halvings > 0:
			rate = (good + bad) / 2
			halvings--
		default:
			return good, nil
		}
	}
	return 0, r.ctx.Err()
}
