//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/isfocus/mcptt/cmd/internal/load"
)

const participating = "sip:mcptt@example.org"

// A roster deals phones into crews, and groups to the crews in turn. A crew may so have many calls
// at once, one in each of its groups.
type roster struct{ groups, crews, members int }

func (r roster) writeGroups(w io.Writer) {
	for g := range r.groups {
		names := make([]string, r.members)
		for m := range names {
			names[m] = "phone" + strconv.Itoa(g%r.crews*r.members+m)
		}
		fmt.Fprintf(w, "  team%d: {hang_timer: 1h, members: [%s]}\n", g, strings.Join(names, ", "))
	}
}

func (r roster) writeUsers(w io.Writer) {
	for n := range r.crews * r.members {
		var names []string
		for g := n / r.members; g < r.groups; g += r.crews {
			names = append(names, "team"+strconv.Itoa(g))
		}
		fmt.Fprintf(w, "  phone%d: {implicit_affiliations: [%s]}\n", n, strings.Join(names, ", "))
	}
}

// A crowd is the phones of a roster, on one server.
type crowd struct {
	roster
	ctx    context.Context
	server *process
	proxy  bool // the server is Kamailio, and a crew is a caller and a callee
	phones []*phone
	speech tally
	idle   chan int     // the groups that have no call; offer takes one for each call, and puts it back
	serial atomic.Int64 // of the last Call-ID

	transactions sync.Map // the Call-ID and CSeq of each request in transact, to a channel for its responses

	mu    sync.Mutex
	calls map[int]*call   // the latest of each group, set before its INVITE goes so that invitations find it
	legs  map[string]*leg // of invited phones, by Call-ID, from the INVITE to the BYE
}

// A call is a group call, or a call through the proxy.
type call struct {
	caller *phone
	ok     message // the 200 to the INVITE, once it has come
	// The channels close when every invited phone has had its ACK, and its BYE.
	up, down         chan struct{}
	confirmed, ended int // how many have had each, under the crowd's lock
}

type leg struct {
	call      *call
	confirmed bool // set by the first ACK, which stops the 200 from being sent again
}

// gather binds the phones, each to an address of its own, and registers them unless the server is a proxy.
func (r *run) gather(server *process, ros roster) *crowd {
	ctx, stop := context.WithCancel(r.ctx)
	r.onCleanUp(stop)
	c := &crowd{
		roster: ros, ctx: ctx, server: server, proxy: server.name == "kamailio",
		idle: make(chan int, ros.groups), calls: map[int]*call{}, legs: map[string]*leg{},
	}
	for g := range ros.groups {
		c.idle <- g
	}
	for n := range ros.crews * ros.members {
		p := &phone{crowd: c, user: "phone" + strconv.Itoa(n)}
		p.socket = r.listen(netip.AddrFrom4([4]byte{127, 77, byte(n / 250), byte(1 + n%250)}), p.receive)
		c.phones = append(c.phones, p)
	}
	if !c.proxy {
		check(each(len(c.phones), 16, func(n int) error { return c.phones[n].register() }))
	}
	return c
}

// each calls f with the numbers below n, so many at a time, until one fails.
func each(n, atOnce int, f func(int) error) error {
	all, ctx := errgroup.WithContext(context.Background())
	all.SetLimit(atOnce)
	for i := 0; i < n && ctx.Err() == nil; i++ {
		all.Go(func() error { return f(i) })
	}
	return all.Wait()
}

// dial calls a group, and waits until every member is in the call. With talk, it asks for the floor.
func (c *crowd) dial(group int, talk bool) (*call, error) {
	crew := c.phones[group%c.crews*c.members:]
	k := &call{caller: crew[0], up: make(chan struct{}), down: make(chan struct{})}
	uri, floor := participating, ""
	if c.proxy {
		uri = "sip:callee@" + crew[1].socket.Addr().String()
	}
	if talk {
		floor = "a=fmtp:MCPTT mc_granted;mc_implicit_request\r\n"
	}
	c.mu.Lock()
	c.calls[group] = k
	c.mu.Unlock()
	p, id := k.caller, "call"+strconv.FormatInt(c.serial.Add(1), 10)
	res, err := p.transact(p.request("INVITE", uri, "<"+uri+">", id, "", 1)+p.contact()+inviteHeaders, fmt.Sprintf(inviteBody, p.sdp(floor), group))
	if err != nil {
		return nil, fmt.Errorf("INVITE: %w", err)
	}
	k.ok = res
	return k, c.await(k.up, "not all members joined")
}

// hangUp sends the caller's BYE, and waits until every other member has had one.
func (c *crowd) hangUp(k *call) error {
	if _, err := k.caller.transact(k.caller.inDialog("BYE", 2, k.ok), ""); err != nil {
		return fmt.Errorf("BYE: %w", err)
	}
	return c.await(k.down, "not all members were released")
}

func (c *crowd) await(done <-chan struct{}, otherwise string) error {
	select {
	case <-done:
		return nil
	case <-time.After(10 * time.Second):
		return errors.New(otherwise)
	case <-c.ctx.Done():
		return c.ctx.Err()
	}
}

// cycle makes and ends one call, and returns how long it took for all to join.
func (c *crowd) cycle(group int) (time.Duration, error) {
	began := time.Now()
	k, err := c.dial(group, false)
	took := time.Since(began)
	if k != nil {
		err = cmp.Or(err, c.hangUp(k))
	}
	return took, err
}

func (c *crowd) invited(invite message) {
	group, err := strconv.Atoi(invite.between("sip:team", "@"))
	id := invite.header("Call-ID")
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil && c.calls[group] != nil && c.legs[id] == nil {
		c.legs[strings.Clone(id)] = &leg{call: c.calls[group]}
	}
}

func (c *crowd) awaitsAck(invite message) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.legs[invite.header("Call-ID")]
	return l != nil && !l.confirmed && c.ctx.Err() == nil
}

func (c *crowd) confirmed(ack message) {
	id := ack.header("Call-ID")
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.legs[id]; l != nil && !l.confirmed {
		l.confirmed = true
		l.call.confirmed++
		if l.call.confirmed == c.members-1 {
			close(l.call.up)
		}
	}
}

func (c *crowd) released(bye message) {
	id := bye.header("Call-ID")
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.legs[id]; l != nil {
		delete(c.legs, id)
		l.call.ended++
		if l.call.ended == c.members-1 {
			close(l.call.down)
		}
	}
}

// An outcome is what came of the calls that were offered.
type outcome struct {
	offered, completed int
	failures           map[string]int
	setUp              load.Percentiles
}

func (o outcome) err() error {
	if o.completed < o.offered {
		return fmt.Errorf("%d of %d calls failed: %v", o.offered-o.completed, o.offered, o.failures)
	}
	return nil
}

const noGroup = "every group was busy"

// offer starts calls at an even rate, however the server keeps up, and waits for them to end.
func (c *crowd) offer(rate float64, d time.Duration) outcome {
	var (
		o     = outcome{offered: int(rate * d.Seconds()), failures: map[string]int{}}
		setUp load.Histogram
		mu    sync.Mutex
		wg    sync.WaitGroup
	)
	count := func(err error) {
		mu.Lock()
		defer mu.Unlock()
		if err != nil {
			o.failures[err.Error()]++
		} else {
			o.completed++
		}
	}
	began := time.Now()
	for n := range o.offered {
		due := began.Add(time.Duration(float64(n) / rate * float64(time.Second)))
		if !load.Sleep(c.ctx, time.Until(due)) {
			break
		}
		select {
		case group := <-c.idle:
			wg.Go(func() {
				late := time.Since(due) // counted, or else a slow generator would hide a slow server
				took, err := c.cycle(group)
				count(err)
				if err == nil {
					setUp.Add(late + took)
				}
				c.idle <- group
			})
		default:
			count(errors.New(noGroup))
		}
	}
	wg.Wait()
	o.setUp = setUp.Take()
	return o
}

// invitedLegs returns how many phones have been invited and not yet released.
func (c *crowd) invitedLegs() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.legs)
}
