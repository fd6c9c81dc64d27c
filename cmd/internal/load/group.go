package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// patience is how long a step waits for the server.
const patience = 10 * time.Second

var errDropped = errors.New("a member was dropped from the call")

// A Group is the clients of one prearranged group. It takes one step at a time.
type Group struct {
	fleet   *Fleet
	id      calls.ID
	members []*member
	turn    int           // counts the bursts, and so says who talks next
	frames  atomic.Uint64 // the number of the last that was sent

	mu      sync.Mutex
	changed chan struct{} // update fills it, which wakes await
	calling bool          // from Call to HangUp; at other times a member leaves any call that it is invited to
	up      int           // how many members have a call
}

func (g *Group) update(change func()) {
	g.mu.Lock()
	change()
	g.mu.Unlock()
	select {
	case g.changed <- struct{}{}:
	default:
	}
}

// await waits for something that should take the given time. It calls done under the lock.
func (g *Group) await(ctx context.Context, takes time.Duration, what string, done func() bool) error {
	timeout := time.NewTimer(takes + patience)
	defer timeout.Stop()
	for {
		g.mu.Lock()
		ok := done()
		g.mu.Unlock()
		if ok {
			return nil
		}
		select {
		case <-g.changed:
		case <-timeout.C:
			return fmt.Errorf("waited %v in vain for %s", patience, what)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func refusal(what string, status int, r client.Received) error {
	if warning := r.Header("Warning"); warning != "" {
		return fmt.Errorf("%s failed with %d %s, and the warning %.200q", what, status, transport.Reason(status), warning)
	}
	if status == 408 || status == 503 { // which the client makes up
		return fmt.Errorf("%s failed with %d %s, or the server cannot be reached", what, status, transport.Reason(status))
	}
	return fmt.Errorf("%s failed with %d %s", what, status, transport.Reason(status))
}

// Call has the first member call the group, and waits until all are in the call.
func (g *Group) Call(ctx context.Context, priority client.Priority) error {
	g.update(func() { g.calling = true })
	began := time.Now()
	joined, err := g.members[0].dial(ctx, priority)
	if err != nil {
		return err
	}
	g.fleet.setUp.Add(joined.Sub(began))
	if err := g.await(ctx, 0, "all members to be invited", func() bool { return g.up == len(g.members) }); err != nil {
		return err
	}
	g.fleet.allJoined.Add(time.Since(began))
	g.fleet.calls.Add(1)
	g.settle(ctx)
	return nil
}

// settle waits until the server has told each member the state of the floor. Until then it may not
// have read that member's answer, and owes it no speech. A server that tells nothing gets a second.
func (g *Group) settle(ctx context.Context) {
	ctx, stop := context.WithTimeout(ctx, time.Second)
	defer stop()
	_ = g.await(ctx, 0, "the state of the floor", func() bool {
		return !slices.ContainsFunc(g.members, func(m *member) bool { return m.greeted != m.call })
	})
}

func (m *member) dial(ctx context.Context, priority client.Priority) (joined time.Time, err error) {
	call, err := m.conn.Call(client.CallOptions{Group: m.group.id, Priority: priority})
	if err != nil {
		return joined, err
	}
	var ended client.Ended
	err = m.group.await(ctx, 0, "the answer to a call", func() bool {
		joined, ended = m.joined, m.ended
		return m.call == call || ended.Call == call
	})
	switch {
	case err != nil:
		call.HangUp()
	case ended.Call == call && ended.Status != 0:
		err = refusal("a call", ended.Status, ended.Received)
	case ended.Call == call:
		err = errDropped
	}
	return joined, err
}

func (m *member) current() *client.Call {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	return m.call
}

// Talk has the next member take the floor, speak for the time, and release it.
func (g *Group) Talk(ctx context.Context, d time.Duration) error { return g.talk(ctx, d, nil) }

// TalkWithLateEntry is Talk, but one listener leaves first, and comes back during the burst, which
// goes on until that listener has heard it. The group needs three members, to outlast the absence.
func (g *Group) TalkWithLateEntry(ctx context.Context, d time.Duration) error {
	late := g.members[(g.turn+1)%len(g.members)]
	call := late.current()
	if call == nil {
		return errDropped
	}
	g.update(func() { late.hungUp = nil })
	call.HangUp()
	if err := g.await(ctx, 0, "a member to leave", func() bool { return late.hungUp == call }); err != nil {
		return err
	}
	return g.talk(ctx, d, late)
}

func (g *Group) talk(ctx context.Context, d time.Duration, late *member) error {
	talker := g.members[g.turn%len(g.members)]
	g.turn++
	call := talker.current()
	if call == nil {
		return errDropped
	}
	var lateNumber uint32
	var awaited atomic.Bool // the burst must go on
	if late != nil {
		lateNumber = late.number
		awaited.Store(true)
	}
	g.update(func() { talker.talked = nil })
	talker.asked.Store(nil)
	call.Press(0)
	call.Talk(client.Burst{Interval: Interval, Release: true, Source: func(n int) []byte {
		if ctx.Err() != nil || n >= int(max(d/Interval, 1)) && !awaited.Load() {
			return nil
		}
		for _, m := range g.members {
			if m != talker && m != late {
				m.expected.Add(1)
			}
		}
		return frame{sent: time.Now(), number: g.frames.Add(1), late: lateNumber}.marshal()
	}})
	var lateErr error
	if late != nil {
		lateErr = late.enterLate(ctx, talker, call)
		awaited.Store(false)
	}
	var talked *client.Talked
	err := g.await(ctx, d, "the end of a burst", func() bool {
		talked = talker.talked
		return talker.call != call || talked != nil && call.FloorState() == client.NoPermission
	})
	switch {
	case err != nil:
		return err
	case talker.current() != call:
		return errDropped
	case talked.Frames == 0:
		return errors.New("the floor was not granted")
	case !talked.Complete:
		return errors.New("the floor was lost during a burst")
	}
	g.fleet.bursts.Add(1)
	return lateErr
}

func (m *member) enterLate(ctx context.Context, talker *member, call *client.Call) error {
	g, over := m.group, false
	err := g.await(ctx, 0, "the floor", func() bool {
		over = talker.talked != nil
		return over || call.FloorState() == client.HasPermission
	})
	if err != nil || over {
		return err
	}
	m.joining.Store(new(time.Now()))
	if _, err := m.dial(ctx, client.Priority{}); err != nil {
		return fmt.Errorf("late entry: %w", err)
	}
	return g.await(ctx, 0, "speech after a late entry", func() bool { return m.joining.Load() == nil })
}

// HangUp has every member leave, and waits for the server's answers.
func (g *Group) HangUp(ctx context.Context) error {
	g.update(func() { g.calling = false })
	left := make([]*client.Call, len(g.members))
	for i, m := range g.members {
		left[i] = m.current()
		if left[i] != nil {
			left[i].HangUp()
		}
	}
	next := 0
	return g.await(ctx, 0, "the end of a call", func() bool {
		for ; next < len(left); next++ {
			m, call := g.members[next], left[next]
			if released := m.ended.Call == call && m.ended.Cause != dialog.Local; call != nil && m.hungUp != call && !released {
				return false
			}
		}
		return true
	})
}
