package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/media"
)

// sequenceLeap puts a restored floor's sequence numbers ahead of those sent since the last save.
const sequenceLeap = 1 << 14

// restore reads the whole store before it acts on any of it, so that a damaged one changes nothing.
func (e *Engine) restore() error {
	if e.config.Store == nil {
		return nil
	}
	records, renames, err := e.readStore()
	if err != nil {
		return err
	}
	var resumes []func()
	for _, key := range slices.Sorted(maps.Keys(records)) {
		resume, err := e.load(key, records[key])
		if err != nil {
			e.users.Close()
			return fmt.Errorf("record %q: %w", key, err)
		}
		if resume != nil {
			resumes = append(resumes, resume)
		}
	}
	if len(renames) > 0 {
		e.config.Store.Write(renames, e.storeFailed)
	}
	for _, resume := range resumes {
		resume()
	}
	return nil
}

// readStore returns the records under today's keys, and the changes that move release 1's to those.
func (e *Engine) readStore() (records, renames map[string][]byte, err error) {
	records, renames = map[string][]byte{}, map[string][]byte{}
	err = e.config.Store.Load(func(old string, value []byte) error {
		key := stored.Canonical(old)
		if records[key] != nil {
			e.log.Warn("two stored records are of one identity, and become one", "key", key)
		}
		records[key] = stored.Merge(key, records[key], bytes.Clone(value))
		if old != key {
			renames[old] = nil
			e.directory.remember(stored.IdentityIn(old))
		}
		return nil
	})
	for _, old := range slices.Collect(maps.Keys(renames)) {
		key := stored.Canonical(old)
		renames[key] = records[key]
	}
	return records, renames, err
}

// load reads one record. For a session it returns what sets it running.
func (e *Engine) load(key string, value []byte) (resume func(), err error) {
	switch {
	case strings.HasPrefix(key, stored.UserPrefix):
		return nil, wired{e}.LoadUser(key, value)
	case strings.HasPrefix(key, stored.RegroupPrefix), key == stored.RemovedKey:
		e.regroupsMu.Lock()
		defer e.regroupsMu.Unlock()
		return nil, loadRegroups(&e.regroups, key, value)
	case strings.HasPrefix(key, stored.GroupPrefix), strings.HasPrefix(key, stored.CallPrefix):
		return e.loadSession(key, value, false)
	}
	return nil, errors.New("this release does not know the key")
}

// loadSession reads a session's record. If it has moved here from another node, its legs need new ports.
func (e *Engine) loadSession(key string, value []byte, moved bool) (resume func(), err error) {
	r, err := parseRecord(value)
	if err != nil {
		return nil, err
	}
	for _, l := range r.Legs {
		if moved {
			l.Local, l.Peer.Learnt, l.Peer.Traits = media.Addresses{}, media.Addresses{}, media.Traits{}
		}
	}
	core := e.newSession(key, r.Kind, r.Group).core
	if err := core.UnmarshalJSON(r.Core); err != nil {
		return nil, err
	}
	return func() {
		var f found
		if r.Kind == groupSession {
			f = e.refresh(context.Background(), r.Group)
		}
		s := e.acquire(key, r.Kind, r.Group)
		s.emergency.Store(r.Emergency) // a regroup reads it without waiting for the mailbox
		// The legs are indexed and resumed here, so that they exist before the first request is read.
		lost := map[calls.LegID]bool{}
		// It is held twice, so that it cannot be dropped between the two steps.
		e.acquire(key, r.Kind, r.Group)
		s.submit(true, func() { s.resume(core, r) })
		for _, l := range r.Legs {
			e.indexLeg(l.ID, s)
			lost[l.ID] = l.Dialog == nil || e.signalling.Resume(l.ID, l.Dialog) != nil
		}
		s.submit(true, func() { s.finishRestore(r, f, lost) })
	}, nil
}

// resume takes a stored session's state, and its call's media. The floor comes back idle.
func (s *session) resume(core calls.Session, r record) {
	s.core = core
	s.stored, s.restoring = true, true
	if r.Call != nil {
		s.resumeCall(r)
	}
	s.durable = s.vitalState()
}

// finishRestore runs once the dialogs are back, and does what fell due, or was cut short, meanwhile.
func (s *session) finishRestore(r record, f found, lost map[calls.LegID]bool) {
	s.restoring = false
	s.dirty = true
	for _, t := range slices.Sorted(maps.Keys(r.Timers)) {
		if s.call != nil || runsWithoutCall(t) {
			s.startTimer(t, r.Timers[t])
		}
	}
	if s.kind == groupSession {
		s.handle(calls.Refreshed{Documents: f.Documents})
	}
	s.endLostLegs(r.Legs, lost)
	if s.kind == privateSession && s.call != nil {
		s.handle(calls.Restarted{})
	}
	if s.kind != groupSession {
		return
	}
	s.use(f)
	if f.Removed {
		s.handle(calls.Dissolved{})
	} else if s.engine.regroupOf(s.group) != nil {
		s.handle(calls.Regrouped{})
	}
	s.handle(calls.Restarted{})
	for _, r := range s.returns {
		s.returned(r)
	}
	s.returns = nil
}

func (s *session) resumeCall(r record) {
	c, blank := r.Call, s.newCall()
	c.session, c.legs, c.numbers, c.timers = s, blank.legs, blank.numbers, blank.timers
	s.call = c
	c.startTelemetry(context.Background())
	c.event("restored")
	c.index()
	err := c.openMedia(c.Call)
	for _, was := range r.Legs {
		l := &leg{legRecord: was.legRecord, state: mediaTable.In(restoredStates[was.Phase]), since: s.now()}
		l.saved = l.addresses()
		if l.state.Is(removed) {
			c.legs[l.ID] = l
			continue
		}
		c.add(l)
		if err == nil && l.connected() {
			c.resumeLeg(l)
		}
	}
	if err != nil {
		panic(fmt.Errorf("opening the media of a restored call: %w", err)) // which releases the call
	}
	if c.Speech == calls.Duplex || c.Speech == calls.Forwarded {
		c.openFloor()
	} else if c.Open || c.Temporary {
		c.newFloor(r.Sequence + sequenceLeap)
	}
}

// resumeLeg takes a leg's old ports again. If they are gone, the party is offered new ones.
func (c *call) resumeLeg(l *leg) {
	old := l.Local
	err := c.reserve(l, false)
	if err != nil {
		l.Local = media.Addresses{}
		err = c.reserve(l, false)
	}
	if err == nil {
		_, err = c.attach(l, l.Peer)
	}
	if err != nil {
		l.failed = c.mediaRefusal(err)
	}
	l.Moved = l.Moved || l.Local != old
	if !l.Moved {
		l.described = old
	}
	if l.Role == calls.Controller {
		c.submitTo(l)
	}
}

// endLostLegs cleans away what was still being set up, or being released, when the state was saved,
// and tells the other legs of ports that have changed.
func (s *session) endLostLegs(legs []*storedLeg, lost map[calls.LegID]bool) {
	kept := func(l *leg) bool { return l != nil && l.connected() && l.failed == nil && !lost[l.ID] }
	for _, id := range slices.Sorted(maps.Keys(lost)) {
		l := s.leg(id)
		if !kept(l) {
			s.send(Signal{Signal: calls.Release{Leg: id}}, nil)
		}
		if l == nil {
			s.engine.unindexLeg(id)
		}
	}
	for _, was := range legs {
		if l := s.leg(was.ID); l != nil && !kept(l) {
			s.deliver(calls.Ended{Leg: l.ID, Lost: true}, Remote{})
		}
	}
	for _, was := range legs {
		// A party that never had its 200 will refuse the offer.
		if l := s.leg(was.ID); kept(l) && (l.Moved || was.Unconfirmed) {
			s.call.offerAgain(l)
		}
	}
}
