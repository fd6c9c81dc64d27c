package dialog

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// A restored dialog skips the CSeq numbers that may have been used since its state was taken: a fixed
// number, and more for the time that has passed, which also sets two restorations of one state apart.
const (
	seqBetweenSaves = 64
	seqSkipped      = 4 * seqBetweenSaves
	seqPeriod       = 50 * time.Millisecond
	longestGap      = 7 * 24 * time.Hour
)

// maxStoreWait bounds how long the 200 to a SUBSCRIBE waits for the disk.
const maxStoreWait = time.Second

var (
	errExists     = errors.New("the dialog exists already")
	errIncomplete = errors.New("the state of the dialog is incomplete")
)

// State is an established dialog as plain data, fit for encoding/json.
type State struct {
	Path
	Session    Session   `json:"Session"`
	Caller     bool      `json:"Caller"`
	PeerUpdate bool      `json:"PeerUpdate"` // the peer allows UPDATE
	Taken      time.Time `json:"Taken"`
}

// State returns the dialog's state, or false if it is not established.
func (d *Dialog) State() (State, bool) {
	if !d.Established() {
		return State{}, false
	}
	return d.state(d.session), true
}

// Prospect returns the state that Accept would give, so that it can be stored first. It reports false
// if the peer's INVITE does not await its response.
func (d *Dialog) Prospect() (State, bool) {
	if d.offer == nil {
		return State{}, false
	}
	session := d.offer.terms
	session.Deadline = d.now().Add(session.Interval)
	return d.state(session), true
}

func (d *Dialog) state(session Session) State {
	s := State{Path: d.path, Session: session, Caller: d.caller, PeerUpdate: d.peerUpdate, Taken: d.now()}
	s.Routes = slices.Clone(s.Routes)
	return s
}

// changed has the handler told, once for all that the work in hand changes.
func (d *Dialog) changed() {
	if d.dirty || !d.Established() {
		return
	}
	d.dirty = true
	d.Post(func() {
		d.dirty = false
		d.savedSeq = d.path.LocalSeq
		if d.Established() {
			d.handler.Changed()
		}
	})
}

// Restore brings a dialog back, in this process or another. Bind is as for Invite.
//
// To move the dialog to this node, set s.Flow to a flow from here, and queue a Change: its Contact
// has this node's address. The last save may have been missed, so we send the next session refresh
// whoever's turn it is, and do so even if the deadline has passed.
func (a *Agent) Restore(s State, bind func(*Dialog) Handler) (*Dialog, error) {
	if s.Session.Interval <= 0 {
		return nil, errIncomplete
	}
	if err := s.check(); err != nil {
		return nil, err
	}
	now := a.cfg.Clock.Now()
	s.Path = a.resumed(s.Path, s.Taken)
	refreshIn := s.Session.Deadline.Sub(now) - s.Session.Interval/2
	if !s.Session.Refresher {
		refreshIn += t2 // the peer's own refresh comes first, if the state was up to date
	}
	if soonest := now.Add(transactionTimeout + t2); s.Session.Deadline.Before(soonest) {
		s.Session.Deadline = soonest
	}
	d := &Dialog{handler: Defaults{}, phase: confirmed, caller: s.Caller, session: s.Session, peerUpdate: s.PeerUpdate}
	if err := a.open(&d.usage, d, s.Path, nil, func() {
		d.schedule(max(refreshIn, 0), d.refresh)
		d.changed()
		d.bind(bind(d))
		d.heard = now
		d.watchSilence()
	}); err != nil {
		return nil, err
	}
	return d, nil
}

// check finds what is wrong with a stored path.
func (p *Path) check() error {
	if p.CallID == "" || p.LocalTag == "" || p.Local == "" || p.Remote == "" {
		return errIncomplete
	}
	if _, err := parseURI(p.Target); err != nil {
		return fmt.Errorf("the target of the dialog: %w", err)
	}
	return nil
}

// resumed returns a stored path as it can be used now.
func (a *Agent) resumed(p Path, taken time.Time) Path {
	p.LocalSeq += seqSkipped + uint32(min(max(a.cfg.Clock.Now().Sub(taken), 0), longestGap)/seqPeriod)
	if a.trusts(p.Flow) {
		p.Flow = p.redialled()
	}
	return p
}

// NotifierState is a subscription that we serve, as plain data.
type NotifierState struct {
	Path
	Event   string    `json:"Event"`
	EventID string    `json:"EventID,omitempty"`
	Until   time.Time `json:"Until"`
	Taken   time.Time `json:"Taken"`
}

// save has the owner store the subscription, if it stores any, and then runs next, which may be nil.
func (n *Notifier) save(next func()) {
	var deadline *Timer
	proceed := sync.OnceFunc(func() {
		deadline.Stop()
		if next != nil {
			next()
		}
	})
	if n.grant.Keep == nil || n.done {
		proceed()
		return
	}
	n.savedSeq = n.path.LocalSeq
	deadline = n.After(maxStoreWait, proceed)
	state := NotifierState{Path: n.path, Event: n.event.name, EventID: n.event.id, Until: n.until, Taken: n.now()}
	n.grant.Keep(state, func() { n.Post(proceed) })
}

// RestoreNotifier brings a subscription back, in this process or another, and sends the whole state.
// Bind is as for Incoming.Subscribe.
func (a *Agent) RestoreNotifier(s NotifierState, g Grant, bind func(*Notifier) Source) (*Notifier, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	s.Contact = g.Contact
	n := &Notifier{event: event{s.Event, s.EventID}, grant: g, until: s.Until}
	if err := a.open(&n.usage, n, a.resumed(s.Path, s.Taken), g.Device, func() {
		n.attach()
		n.source = bind(n)
		n.save(nil)
		n.begin()
	}); err != nil {
		return nil, err
	}
	return n, nil
}
