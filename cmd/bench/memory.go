//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/isfocus/mcptt/cmd/internal/load"
	"github.com/isfocus/mcptt/internal/client"
)

// forgetting is a little longer than a finished transaction is kept (RFC 3261 17: 64*T1).
const forgetting = 35 * time.Second

// memory measures the resident memory for each established leg, in calls of 10, on one server with
// 1,000 legs and another with 10,000. It is what a server holds once its transactions have been
// forgotten and its garbage collected, less what it held before anyone registered: a leg so pays
// for its user's binding too. Between collections Go lets the heap grow to twice its live size.
func memory(r *run) error {
	legs := []int{size(r, 1000, 100), size(r, 10_000, 1000)}
	var crowds [2]*crowd
	var before, perLeg [2]float64
	for i, n := range legs {
		ros := roster{groups: n / callMembers, crews: n / callMembers, members: callMembers}
		server := r.startMCPTT(deployment{name: fmt.Sprint(n), crowd: ros})
		before[i] = must(server.held())
		defer r.profile(server)()
		crowds[i] = r.gather(server, ros)
		check(each(ros.groups, 4, func(g int) error { _, err := crowds[i].dial(g, false); return err }))
	}
	load.Sleep(r.ctx, size(r, forgetting, time.Second))
	for i, n := range legs {
		after, err := crowds[i].server.held()
		if err != nil {
			return err
		}
		if left := crowds[i].invitedLegs(); left != n-crowds[i].groups {
			return fmt.Errorf("only %d of %d invited legs are still up", left, n-crowds[i].groups)
		}
		perLeg[i] = (after - before[i]) / float64(n) / 1000
	}
	r.note(fmt.Sprintf("Memory for each of %d legs", legs[0]), perLeg[0], "kB")
	r.judge(fmt.Sprintf("Memory for each of %d legs", legs[1]), perLeg[1], "kB", 32)
	r.judge(fmt.Sprintf("Memory for each leg at %d against %d", legs[1], legs[0]), perLeg[1]/perLeg[0], ratio, 1.1)
	return nil
}

// converse keeps a group's call talking until the context ends, and lets the last burst finish.
func (r *run) converse(ctx context.Context, g *load.Group) error {
	for ctx.Err() == nil {
		if err := g.Talk(r.ctx, time.Second); err != nil {
			return err
		}
	}
	return nil
}

// soak makes and ends 50 calls of 10 members a second, while 10 calls talk throughout. It takes the
// memory that the server holds 20 times, and compares the medians of the last five and the first
// five. Its tables first fill for 80 s, in a quick run too, or what they remember would pass for a leak.
func soak(r *run) error {
	d := deployment{fleet: fleetOf(size(r, 10, 1), callMembers), crowd: roster{groups: 200, crews: 20, members: callMembers}}
	rate, length := float64(size(r, 50, 10)), size(r, r.soak, 4*time.Second)
	if length < time.Second || length > 24*time.Hour {
		return errors.New("-soak must be from 1s to 24h")
	}
	c := r.deploy(d)
	fleet := r.openFleet(c.server, d.fleet)
	defer r.profile(c.server)()
	ctx, stop := context.WithCancel(r.ctx)
	defer stop()
	talking := make(chan error, 1)
	go func() {
		talking <- each(len(fleet.Groups), len(fleet.Groups), func(g int) error {
			if err := fleet.Groups[g].Call(r.ctx, client.Priority{}); err != nil {
				return err
			}
			return r.converse(ctx, fleet.Groups[g])
		})
	}()
	err := c.offer(rate, 2*forgetting+10*time.Second).err()
	held := make([]float64, 20)
	for i := 0; i < len(held) && err == nil; i++ {
		err = c.offer(rate, length/time.Duration(len(held))).err()
		if err == nil {
			held[i], err = c.server.held()
			r.logf("%d of %d: %.1f MB", i+1, len(held), held[i]/1e6)
		}
	}
	stop()
	if err := errors.Join(err, <-talking); err != nil {
		return err
	}
	first, last := median(held[:5]), median(held[15:])
	r.note(fmt.Sprintf("Memory after %v", length), last/1e6, "MB")
	r.judge("Packets lost", float64(fleet.Take().Lost), "", 0)
	r.judge("Memory at the end of the soak against its start", last/first, ratio, 1.05)
	return nil
}
