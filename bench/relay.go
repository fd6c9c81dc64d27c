//go:build linux

package main

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/load"
)

const groupListeners = 50

// A relayer delivers a burst to 50 listeners, and says how many packets it lost.
type relayer struct {
	name  string
	cpu   func() (time.Duration, error)
	burst func(packets int) (lost int, err error)
}

// relay measures the CPU time for each packet that reaches a listener, with one talker and 50
// listeners at 50 packets a second. The three servers take turns, on listeners of the same kind.
//
// Ours is the whole server, with the floor control of each burst. Of the bare loop only its one
// thread counts, and not Go's runtime. rtpengine has no fan-out, so it forwards 50 calls, whose
// packets come together and so share a wake-up.
func relay(r *run) error {
	server, fleet, err := r.callsUp(1, 1+groupListeners)
	if err != nil {
		return err
	}
	ours := relayer{"mcptt", server.cpu, func(packets int) (int, error) {
		err := fleet.Groups[0].Talk(r.ctx, time.Duration(packets)*load.Interval)
		return int(fleet.Take().Lost), err
	}}
	bare, err := r.bareRelayer()
	if err != nil {
		return err
	}
	engine, err := r.rtpengineRelayer()
	if err != nil {
		return err
	}

	defer r.profile(server)()
	relayers, rounds, packets := []relayer{ours, bare, engine}, size(r, 9, 1), size(r, 200, 50)
	var cost [3]float64
	var lost [3]int
	for round := range 1 + rounds {
		for i, s := range relayers {
			if round == 0 { // warms up
				if _, err := s.burst(10); err != nil {
					return err
				}
				continue
			}
			cpu, err := spent(s.cpu, func() error {
				n, err := s.burst(packets)
				lost[i] += n
				return err
			})
			if err != nil {
				return err
			}
			cost[i] += cpu.Seconds() * 1e6
		}
	}
	for i, s := range relayers {
		if i > 0 && lost[i] != 0 {
			return fmt.Errorf("%s lost %d packets", s.name, lost[i])
		}
		cost[i] /= float64(rounds*packets*groupListeners - lost[i])
		r.note("CPU for each packet, "+s.name, cost[i], "µs")
	}
	r.judge("Packets lost", float64(lost[0]), "", 0)
	r.judge("Relay CPU against a bare sendmmsg loop", cost[0]/cost[1], ratio, 1.25)
	r.judge("Relay CPU against rtpengine", cost[0]/cost[2], ratio, 1.0/3)
	return nil
}

// callsUp starts our server, and a call of soft clients in each group.
func (r *run) callsUp(groups, members int) (*process, *load.Fleet, error) {
	c := fleetOf(groups, members)
	server, err := r.startMCPTT(deployment{fleet: c})
	if err != nil {
		return nil, nil, err
	}
	fleet, err := r.openFleet(server, c)
	if err != nil {
		return nil, nil, err
	}
	return server, fleet, each(groups, 4, func(g int) error { return fleet.Groups[g].Call(r.ctx, client.Priority{}) })
}

func (r *run) burstOf(t *talker, heard *tally) func(int) (int, error) {
	return func(packets int) (int, error) {
		t.speak(r.ctx, packets)
		return heard.missing(packets * groupListeners), r.ctx.Err()
	}
}

func (r *run) bareRelayer() (relayer, error) {
	heard := new(tally)
	t, listeners, err := r.audience(groupListeners, heard)
	if err != nil {
		return relayer{}, err
	}
	var args []string
	for _, addr := range listeners {
		args = append(args, addr.String())
	}
	p, err := r.startChild("fanout", "fanout", bareEnvironment, args...)
	if err != nil {
		return relayer{}, err
	}
	t.to = []netip.AddrPort{p.addr}
	return relayer{"a bare sendmmsg loop", func() (time.Duration, error) {
		answer, err := p.ask("thread-cpu")
		if err != nil {
			return 0, err
		}
		return time.ParseDuration(answer)
	}, r.burstOf(t, heard)}, nil
}

func (r *run) rtpengineRelayer() (relayer, error) {
	heard := new(tally)
	t, listeners, err := r.audience(groupListeners, heard)
	if err != nil {
		return relayer{}, err
	}
	p, err := r.startRTPEngine()
	if err != nil {
		return relayer{}, err
	}
	for _, listener := range listeners {
		port, err := forward(p, t.socket.Addr(), listener)
		if err != nil {
			return relayer{}, err
		}
		t.to = append(t.to, port)
	}
	return relayer{"rtpengine", p.cpu, r.burstOf(t, heard)}, nil
}

// capacity finds the most listeners that our server carries when it is kept to one core. Groups of
// 50 listeners are added, 1,000 listeners at a time, until a step fails twice. It fails if a packet is
// lost, or if the p99 of the delay passes 100 ms, since a server that falls behind loses nothing
// while its buffers last. On loopback the server's core also does the listeners' side of the kernel's work.
func capacity(r *run) error {
	step, most, packets := size(r, 20, 2), size(r, 300, 4), size(r, 150, 50)
	ros := roster{groups: most, crews: most, members: 1 + groupListeners}
	server, err := r.startMCPTT(deployment{crowd: ros, env: []string{"GOMAXPROCS=1"}})
	if err != nil {
		return err
	}
	if _, err := server.ask("pin"); err != nil {
		return err
	}
	c, err := r.gather(server, ros)
	if err != nil {
		return err
	}
	defer r.profile(server)()
	var talkers []*talker
	carried, share := 0, 0.0
	for failures := 0; failures < 2 && carried < most*groupListeners; {
		for len(talkers) < carried/groupListeners+step {
			k, err := c.dial(len(talkers), true)
			if err != nil {
				return err
			}
			to, err := audioAddress(string(k.ok))
			if err != nil {
				return err
			}
			talkers = append(talkers, &talker{socket: k.caller.socket, to: []netip.AddrPort{to}})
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
