//go:build linux

package main

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/cmd/internal/load"
	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/client"
)

// A probe times a bare UDP echo just as a soft client times the floor: on the same kind of socket,
// from before the send until the answer has been read.
type probe struct {
	echo    netip.AddrPort
	socket  udp.Socket
	answers chan time.Time
	times   *load.Histogram
}

// probes starts an echo server, and n probes that share a histogram.
func (r *run) probes(n int) []*probe {
	echo := r.startChild("echo", asEcho, bareEnvironment)
	probes, times := make([]*probe, n), new(load.Histogram)
	for i := range probes {
		p := &probe{echo: echo.addr, answers: make(chan time.Time, 1), times: times}
		p.socket = r.listen(clientHost(i), func(_ []byte, _ netip.AddrPort, at time.Time) { p.answers <- at })
		probes[i] = p
	}
	return probes
}

func (p *probe) ping() error {
	request := make([]byte, 12) // the size of a Floor Request
	sent := time.Now()
	p.socket.Send(request, p.echo)
	select {
	case at := <-p.answers:
		p.times.Add(at.Sub(sent))
		return nil
	case <-time.After(5 * time.Second):
		return errors.New("the echo does not answer")
	}
}

// rest waits for 10 to 30 ms, so that what follows is not in step with the speech.
func rest() { time.Sleep(load.Interval/2 + rand.N(load.Interval)) }

// echoThenTalk times one echo and then one request for the floor, each after a rest.
func (r *run) echoThenTalk(p *probe, g *load.Group, burst time.Duration) error {
	rest()
	if err := p.ping(); err != nil {
		return err
	}
	rest()
	return g.Talk(r.ctx, burst)
}

// callsUp starts our server, and a call of soft clients in each group.
func (r *run) callsUp(groups, members int) (*process, *load.Fleet) {
	c := fleetOf(groups, members)
	server := r.startMCPTT(deployment{fleet: c})
	fleet := r.openFleet(server, c)
	check(each(groups, 4, func(g int) error { return fleet.Groups[g].Call(r.ctx, client.Priority{}) }))
	return server, fleet
}

// access measures the median time from Floor Request to Floor Granted in a group of a talker and 50
// listeners, on a server with nothing else to do. Requests and echoes alternate, each after a rest.
func access(r *run) error {
	server, fleet := r.callsUp(1, 1+groupListeners)
	probes := r.probes(1)
	defer r.profile(server)()
	for range size(r, 250, 25) {
		if err := r.echoThenTalk(probes[0], fleet.Groups[0], load.Interval); err != nil {
			return err
		}
	}
	ours, echo := fleet.Take().Access, probes[0].times.Take()
	r.note("Median from Request to Granted", ours.P50*1000, "µs")
	r.note("Median of a UDP echo", echo.P50*1000, "µs")
	r.judge("Median floor access against a UDP echo", ours.P50/echo.P50, ratio, 2)
	return nil
}

// groups has 100 groups of 21 talk for 60 s. The floor passes to the next member every 2 s or so,
// and each group times an echo between two bursts, so that both have as many samples, under the
// same load. The rests keep a group silent for about 2% of the time.
func groups(r *run) error {
	// Were all to begin at once, their echoes would meet no load, and their requests the whole burst.
	const stagger = 2 * time.Second
	n, d := size(r, 100, 5), size(r, time.Minute, 4*time.Second)
	server, fleet := r.callsUp(n, 21)
	probes := r.probes(n)
	// A listener's first packet is dear to the generator. Two members talk, so that all have had one.
	for range 2 {
		check(each(n, 4, func(g int) error { return fleet.Groups[g].Talk(r.ctx, load.Interval) }))
	}
	fleet.Take()

	defer r.profile(server)()
	began := time.Now()
	cpu, err := spent(server.cpu, func() error {
		return each(n, n, func(g int) error {
			for time.Sleep(rand.N(stagger)); time.Since(began) < stagger+d; {
				burst := time.Second + rand.N(2*time.Second)
				if err := r.echoThenTalk(probes[g], fleet.Groups[g], burst); err != nil {
					return err
				}
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	report, echo := fleet.Take(), probes[0].times.Take()
	r.note("Packets due to listeners", float64(report.Expected), "")
	r.judge("Packets lost", float64(report.Lost), "", 0)
	r.note("Use of a core", 100*cpu.Seconds()/(stagger+d).Seconds(), "%") // as long as each group talks, on average
	r.note("p99 of the relay delay", report.RelayDelay.P99, "ms")
	r.note("p99 from Request to Granted", report.Access.P99, "ms")
	r.note("p99 of a UDP echo", echo.P99, "ms")
	r.judge("p99 floor access under load against a UDP echo", report.Access.P99/echo.P99, ratio, 3)
	return nil
}
