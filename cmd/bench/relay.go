//go:build linux

package main

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/isfocus/mcptt/cmd/internal/load"
)

const groupListeners = 50

// A relayer delivers a talker's speech to 50 listeners.
type relayer struct {
	name   string
	cpu    func() (time.Duration, error)
	talker *talker
	heard  *tally
}

// relay measures the CPU time for each packet that reaches a listener, with one talker and 50
// listeners at 50 packets a second. The three servers have talkers and listeners of one kind, and take
// turns of half a second, because a virtual machine's speed drifts from one second to the next.
//
// Ours is the whole server, out of its turns too. Of the bare loop only its one thread counts, and
// not Go's runtime. rtpengine has no fan-out, so it forwards 50 calls, whose packets come together
// and so share a wake-up.
func relay(r *run) error {
	const turn = 25 // packets
	c := r.deploy(deployment{crowd: roster{groups: 1, crews: 1, members: 1 + groupListeners}})
	ours := relayer{name: "mcptt", cpu: c.server.cpu, talker: c.talker(0), heard: &c.speech}
	bare := r.bareRelayer()
	engine := r.rtpengineRelayer()

	relayers := []relayer{ours, bare, engine}
	var cost [3]float64
	var lost [3]int
	play := func(rounds int) error {
		var before [3]time.Duration
		for i, s := range relayers {
			used, err := s.cpu()
			if err != nil {
				return err
			}
			before[i] = used
		}
		for range rounds {
			for _, s := range relayers {
				s.talker.speak(r.ctx, turn)
				time.Sleep(load.Interval)
			}
		}
		for i, s := range relayers {
			after, err := s.cpu()
			if err != nil {
				return err
			}
			due := rounds * turn * groupListeners
			lost[i] = s.heard.missing(due)
			cost[i] = (after - before[i]).Seconds() * 1e6 / float64(due-lost[i])
		}
		return r.ctx.Err()
	}
	if err := play(1); err != nil { // warms up
		return err
	}
	defer r.profile(c.server)()
	if err := play(size(r, 60, 2)); err != nil {
		return err
	}
	for i, s := range relayers {
		if i > 0 && lost[i] != 0 {
			return fmt.Errorf("%s lost %d packets", s.name, lost[i])
		}
		r.note("CPU for each packet, "+s.name, cost[i], "µs")
	}
	r.judge("Packets lost", float64(lost[0]), "", 0)
	r.judge("Relay CPU against a bare sendmmsg loop", cost[0]/cost[1], ratio, 1.25)
	r.judge("Relay CPU against rtpengine", cost[0]/cost[2], ratio, 1.0/3)
	return nil
}

// talker calls a group, and returns its caller, who has the floor.
func (c *crowd) talker(group int) *talker {
	k := must(c.dial(group, true))
	to := must(audioAddress(string(k.ok)))
	return &talker{socket: k.caller.socket, to: []netip.AddrPort{to}}
}

func (r *run) bareRelayer() relayer {
	heard := new(tally)
	t, listeners := r.audience(groupListeners, heard)
	var args []string
	for _, addr := range listeners {
		args = append(args, addr.String())
	}
	p := r.startChild("fanout", asFanOut, bareEnvironment, args...)
	t.to = []netip.AddrPort{p.addr}
	return relayer{"a bare sendmmsg loop", func() (time.Duration, error) {
		answer, err := p.ask("thread-cpu")
		if err != nil {
			return 0, err
		}
		return time.ParseDuration(answer)
	}, t, heard}
}

func (r *run) rtpengineRelayer() relayer {
	heard := new(tally)
	t, listeners := r.audience(groupListeners, heard)
	p := must(r.startRTPEngine())
	for _, listener := range listeners {
		port := must(forward(p, t.socket.Addr(), listener))
		t.to = append(t.to, port)
	}
	return relayer{"rtpengine", p.cpu, t, heard}
}

// capacity finds the most listeners that our server carries when it is kept to one core. Groups of
// 50 listeners are added, 1,000 listeners at a time, until a step fails twice. It fails if a packet is
// lost, or if the p99 of the delay passes 100 ms, since a server that falls behind loses nothing
// while its buffers last. On loopback the server's core also does the listeners' side of the kernel's work.
func capacity(r *run) error {
	step, most, packets := size(r, 20, 2), size(r, 300, 4), size(r, 150, 50)
	ros := roster{groups: most, crews: most, members: 1 + groupListeners}
	server := r.startMCPTT(deployment{crowd: ros, env: []string{"GOMAXPROCS=1"}})
	must(server.ask("pin"))
	c := r.gather(server, ros)
	defer r.profile(server)()
	var talkers []*talker
	carried, share := 0, 0.0
	for failures := 0; failures < 2 && carried < most*groupListeners; {
		for len(talkers) < carried/groupListeners+step {
			talkers = append(talkers, c.talker(len(talkers)))
		}
		// A listener's first packet is dear to the generator, so the new groups begin one by one.
		if failures == 0 {
			for _, t := range talkers[len(talkers)-step:] {
				t.speak(r.ctx, 2)
			}
			c.speech.missing(2 * step * groupListeners)
			c.speech.delay.Take()
		}
		cpu, err := spent(server.cpu, func() error { return speakAll(r, talkers, packets) })
		if err != nil {
			return err
		}
		listeners, used := len(talkers)*groupListeners, 100*cpu.Seconds()/(float64(packets)*load.Interval.Seconds())
		lost, delay := c.speech.missing(listeners*packets), c.speech.delay.Take()
		r.logf("%d listeners: %d lost, p99 of the delay %.1f ms, %.0f%% of the core", listeners, lost, delay.P99, used)
		if lost != 0 || delay.P99 > 100 {
			failures++
		} else {
			carried, share, failures = listeners, used, 0
		}
	}
	if carried == 0 {
		return errors.New("even the first step failed")
	}
	name := "Most listeners on one core without loss"
	if carried == most*groupListeners {
		name += " (no more were tried)"
	}
	r.note(name, float64(carried), "")
	r.note("Use of that core", share, "%")
	return nil
}

// speakAll spreads the talkers evenly over the time between two packets.
func speakAll(r *run, talkers []*talker, packets int) error {
	var wg sync.WaitGroup
	for i, t := range talkers {
		wg.Go(func() {
			time.Sleep(load.Interval * time.Duration(i) / time.Duration(len(talkers)))
			t.speak(r.ctx, packets)
		})
	}
	wg.Wait()
	return r.ctx.Err()
}
