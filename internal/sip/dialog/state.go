package dialog

import (
	"errors"
	"fmt"
	"slices"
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

var errExists = errors.New("the dialog exists already")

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
	if s.CallID == "" || s.LocalTag == "" || s.Local == "" || s.Remote == "" || s.Session.Interval <= 0 {
		return nil, errors.New("the state of the dialog is incomplete")
	}
	if _, err := parseURI(s.Target); err != nil {
		return nil, fmt.Errorf("the target of the dialog: %w", err)
	}
	now := a.cfg.Clock.Now()
	s.LocalSeq += seqSkipped + uint32(min(max(now.Sub(s.Taken), 0), longestGap)/seqPeriod)
	if a.trusts(s.Flow) {
		s.Flow = s.redialled()
	}
	refreshIn := s.Session.Deadline.Sub(now) - s.Session.Interval/2
	if !s.Session.Refresher {
		refreshIn += t2 // the peer's own refresh comes first, if the state was up to date
	}
	if soonest := now.Add(transactionTimeout + t2); s.Session.Deadline.Before(soonest) {
		s.Session.Deadline = soonest
	}
	d := &Dialog{handler: Defaults{}, phase: confirmed, caller: s.Caller, session: s.Session, peerUpdate: s.PeerUpdate}
	if err := a.open(&d.usage, d, s.Path, func() {
		d.schedule(max(refreshIn, 0), d.refresh)
		d.changed()
		d.bind(bind(d))
	}); err != nil {
		return nil, err
	}
	return d, nil
}
