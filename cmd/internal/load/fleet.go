package load

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
)

const (
	atOnce    = 16  // groups that register at a time
	maxCauses = 100 // of failure that a report tells apart
)

// A Fleet is the clients of some groups, registered and affiliated. Its groups may be driven at
// the same time.
type Fleet struct {
	Groups []*Group

	config Config

	// The rest gathers what the groups measure. Take empties all of it.
	setUp, allJoined, access, lateEntry, relayDelay Histogram
	calls, bursts                                   atomic.Int64
	mu                                              sync.Mutex
	failures                                        map[string]int // by cause, under mu
}

// Open starts the clients of a configuration.
func Open(ctx context.Context, c Config) (*Fleet, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	f := &Fleet{config: c, failures: map[string]int{}}
	all, ctx := errgroup.WithContext(ctx)
	all.SetLimit(atOnce)
	for n := 0; n < c.Groups && ctx.Err() == nil; n++ {
		g := &Group{fleet: f, changed: make(chan struct{}, 1)}
		f.Groups = append(f.Groups, g)
		all.Go(func() error { return g.open(ctx, n) })
	}
	cut := ctx.Err() // before Wait, which ends the context
	if err := cmp.Or(all.Wait(), cut); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// open starts the clients of the nth group, from 0.
func (g *Group) open(ctx context.Context, n int) (err error) {
	c := g.fleet.config
	g.id, err = c.Domain.ID(c.Group.Name(n + 1))
	if err != nil {
		return err
	}
	for i := range c.Members {
		user := n*c.Members + i + 1
		if err := g.enrol(ctx, user); err != nil {
			return fmt.Errorf("%s: %w", c.User.Name(user), err)
		}
	}
	return nil
}

// enrol adds the nth user to the group.
func (g *Group) enrol(ctx context.Context, n int) (err error) {
	c := g.fleet.config
	name := c.User.Name(n)
	m := &member{group: g, number: uint32(len(g.members) + 1)}
	cfg := client.Config{OnEvent: m.onEvent, UDP: m, Reconnect: true}
	cfg.User, err = c.Domain.ID(name)
	if err != nil {
		return err
	}
	cfg.Identities.Participating, _ = c.identity() // Open has checked it
	if c.Token != nil {
		cfg.Token, err = c.Token(name)
		if err != nil {
			return err
		}
	}
	if len(c.Hosts) > 0 {
		c.Dialer.Local = netip.AddrPortFrom(c.Hosts[n%len(c.Hosts)], 0)
	}
	m.conn, err = client.Dial(c.Dialer, cfg)
	if err != nil {
		return err
	}
	g.members = append(g.members, m)
	if err := m.request(ctx, "registration", func() { m.conn.Register() }); err != nil {
		return err
	}
	if err := m.request(ctx, "publishing the settings", func() { m.conn.PublishSettings(body.Automatic) }); err != nil {
		return err
	}
	return m.request(ctx, "affiliation", func() { m.conn.Affiliate([]calls.ID{g.id}) })
}

func (m *member) request(ctx context.Context, what string, send func()) error {
	m.group.update(func() { m.response = nil })
	send()
	var res *client.Response
	err := m.group.await(ctx, 0, "the answer to "+what, func() bool { res = m.response; return res != nil })
	if err == nil && !res.OK() {
		err = refusal(what, res.Status, res.Received)
	}
	return err
}

func (f *Fleet) fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	cause := err.Error()
	if len(f.failures) >= maxCauses && f.failures[cause] == 0 {
		cause = "other causes"
	}
	f.failures[cause]++
}

// Take waits for the speech that is on its way, and reports what has happened since the last Take.
// No group may be in a step.
func (f *Fleet) Take() Report {
	var r Report
	for deadline := time.Now().Add(3 * Sweep); f.missing() && time.Now().Before(deadline); {
		time.Sleep(Interval)
	}
	var losses []float64
	for _, g := range f.Groups {
		r.Clients += len(g.members)
		for _, m := range g.members {
			expected, heard := m.expected.Swap(0), m.heard.Swap(0)
			if expected > 0 {
				lost := max(expected-heard, 0)
				r.Expected += expected
				r.Lost += lost
				losses = append(losses, 100*float64(lost)/float64(expected))
			}
		}
	}
	slices.Sort(losses)
	r.Loss = percentiles(int64(len(losses)), func(n int64) float64 { return losses[n-1] })
	r.SetUp, r.AllJoined, r.Access = f.setUp.Take(), f.allJoined.Take(), f.access.Take()
	r.LateEntry, r.RelayDelay = f.lateEntry.Take(), f.relayDelay.Take()
	r.Calls, r.Bursts = f.calls.Swap(0), f.bursts.Swap(0)
	f.mu.Lock()
	defer f.mu.Unlock()
	r.Failures, f.failures = f.failures, map[string]int{}
	return r
}

func (f *Fleet) missing() bool {
	return slices.ContainsFunc(f.Groups, func(g *Group) bool {
		return slices.ContainsFunc(g.members, func(m *member) bool { return m.heard.Load() < m.expected.Load() })
	})
}

// Leave removes the registrations, for as long as the server answers.
func (f *Fleet) Leave(ctx context.Context) {
	all, ctx := errgroup.WithContext(ctx)
	all.SetLimit(atOnce)
	for _, g := range f.Groups {
		all.Go(func() error {
			for _, m := range g.members {
				if err := m.request(ctx, "deregistration", func() { m.conn.Deregister() }); err != nil {
					return err
				}
			}
			return nil
		})
	}
	_ = all.Wait() // What is left expires.
}

// Close stops the clients, without a word to the server.
func (f *Fleet) Close() {
	for _, g := range f.Groups {
		for _, m := range g.members {
			m.conn.Close()
		}
	}
}
