//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"time"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/isfocus/mcptt/cmd/internal/load"
)

const (
	callMembers = 10
	maxRounds   = 4
)

// signalling measures the CPU time for each leg of a 10-member call, from set-up to release, at 50
// calls a second. Kamailio statefully proxies as many calls as we have legs, 500 a second, with the
// same INVITE, 200, ACK and BYE. A second server of ours traces every call to an OTLP sink.
//
// The three run at the same time, so that a busy machine slows them alike. They first run unmeasured
// for longer than a transaction is remembered, so that the figures include the forgetting. A round
// counts only if all three complete every call; otherwise it is made again.
func signalling(r *run) error {
	rate, warmUp, d := float64(size(r, 50, 10)), size(r, 33*time.Second, time.Second), size(r, 20*time.Second, 2*time.Second)
	sink := &traceSink{spans: map[string]int{}}
	collector := httptest.NewServer(sink)
	r.onCleanUp(collector.Close)

	var crowds [3]*crowd
	ros := roster{groups: 1000, crews: 20, members: callMembers}
	crowds[0] = r.deploy(deployment{crowd: ros})
	tracing := []string{"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=" + collector.URL, "OTEL_TRACES_SAMPLER=always_on"}
	crowds[1] = r.deploy(deployment{name: "traced", crowd: ros, env: tracing})
	kamailio := must(r.startKamailio())
	crowds[2] = r.gather(kamailio, roster{groups: 10_000, crews: 100, members: 2})

	var cost [3]float64
	var calls [3]int
	// round loads all three, and returns what went wrong with the calls apart from what ends the measure.
	round := func(d time.Duration) (lost, err error) {
		var failures [3]error
		err = each(3, 3, func(i int) error {
			// Apart, so that neither of ours always runs in the other's wake.
			time.Sleep(time.Duration(float64(i) / 2 / rate * float64(time.Second)))
			offered := rate
			if crowds[i].proxy {
				offered *= callMembers
			}
			cpu, err := spent(crowds[i].server.cpu, func() error {
				o := crowds[i].offer(offered, d)
				calls[i] += o.completed
				if o.err() != nil {
					failures[i] = fmt.Errorf("%s: %w", crowds[i].server.name, o.err())
				}
				return r.ctx.Err()
			})
			cost[i] = cpu.Seconds() * 1e6 / (rate * callMembers * d.Seconds())
			return err
		})
		return errors.Join(failures[:]...), err
	}
	lost, err := round(warmUp)
	defer r.profile(crowds[0].server)()
	defer r.profile(crowds[1].server)()
	for tries := 0; err == nil && (tries == 0 || lost != nil); tries++ {
		if tries == maxRounds {
			return fmt.Errorf("each of %d rounds lost calls, so the machine may be too busy: %w", maxRounds, lost)
		} else if lost != nil {
			r.logf("a round does not count: %v", lost)
		}
		lost, err = round(d)
	}
	if err != nil {
		return err
	}
	for deadline := time.Now().Add(7 * time.Second); sink.count() < calls[1] && time.Now().Before(deadline); {
		time.Sleep(100 * time.Millisecond)
	}
	r.note("CPU for each leg", cost[0], "µs")
	r.note("CPU for each leg, traced", cost[1], "µs")
	r.note("CPU for each call through Kamailio", cost[2], "µs")
	r.judge("Signalling CPU against Kamailio", cost[0]/cost[2], ratio, 1)
	r.judge("Calls that left no trace", float64(max(calls[1]-sink.count(), 0)), "", 0)
	r.judge("Signalling CPU with tracing against without", cost[1]/cost[0], ratio, 1.1)
	return nil
}

// A traceSink counts the traces that have more than one span, as a call's has.
type traceSink struct {
	mu    sync.Mutex
	spans map[string]int // how many have come, by trace ID
	calls int            // the traces that have had a second
}

func (s *traceSink) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	var data tracepb.TracesData // on the wire, the same as an export request
	body, err := io.ReadAll(req.Body)
	if err == nil {
		err = proto.Unmarshal(body, &data)
	}
	if err != nil {
		http.Error(w, "not OTLP", http.StatusBadRequest)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, resource := range data.ResourceSpans {
		for _, scope := range resource.ScopeSpans {
			for _, span := range scope.Spans {
				s.spans[string(span.TraceId)]++
				if s.spans[string(span.TraceId)] == 2 {
					s.calls++
				}
			}
		}
	}
}

func (s *traceSink) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls
}

// setUp measures the time from the INVITE until the last member has its ACK, in calls of 100 and
// of 1,000 members that take turns on two servers. The figures are medians.
func setUp(r *run) error {
	var crowds [2]*crowd
	var times [2][]float64
	for i, members := range []int{size(r, 100, 20), size(r, 1000, 200)} {
		crowds[i] = r.deploy(deployment{name: fmt.Sprint(members), crowd: roster{groups: 1, crews: 1, members: members}})
		defer r.profile(crowds[i].server)()
	}
	for range size(r, 15, 3) {
		for i, c := range crowds {
			took, err := c.cycle(0)
			if err != nil {
				return fmt.Errorf("%d members: %w", c.members, err)
			}
			times[i] = append(times[i], took.Seconds()*1000)
			load.Sleep(r.ctx, 200*time.Millisecond)
		}
	}
	for i, c := range crowds {
		r.note(fmt.Sprintf("Set-up of %d members", c.members), median(times[i]), "ms")
	}
	r.judge(fmt.Sprintf("Set-up of %d members against %d", crowds[1].members, crowds[0].members), median(times[1])/median(times[0]), ratio, 12)
	return nil
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
