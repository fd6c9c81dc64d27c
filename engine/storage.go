package engine

import (
	"errors"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/media"
)

const (
	// maxStoreWait bounds how long a signal waits for the disk. An emergency goes ahead without it.
	maxStoreWait = time.Second
	// savePause, for each leg, is the rest between two saves of a call, whose cost grows with its legs.
	savePause = 200 * time.Microsecond
)

// storage is a session's dealings with the store.
type storage struct {
	// dirty is set by each change to what the record holds, and cleared when a write begins.
	dirty bool
	// stored says whether the last write that began was of a record, and not its deletion.
	stored bool
	// restoring is set from resume to finishRestore. The session is only half back then, and must not be written.
	restoring bool
	writing   int // counts the writes that have begun and not ended
	// pause runs after each write of a call. A write that nobody waits for does not begin meanwhile.
	pause *mailbox.Timer
	// durable is the vital state that was restored, or that signals last waited for.
	durable vitalState
	// signalWait is set when signals wait for the next write. That write takes it, and calls it when it ends.
	signalWait func()
	// dialogWaits are taken by the next write in the same way, but hold back only their own legs.
	dialogWaits []func()
	// holds counts the writes that signals wait for, waiting are those signals in order, and holdTimer
	// limits the wait. flush clears all three.
	holds     int
	waiting   []func()
	holdTimer *mailbox.Timer
}

// vitalState is what a restart must not undo once anyone has been told of it.
type vitalState struct {
	lasting  string         // a group's
	priority calls.Priority // a two-party call's, whose raisers only grow while it holds
	raisers  int
}

// vitalAddresses are the same for a leg. With old ones, a restart would send to an address that the party
// has left, take ports that it no longer sends to, or keep it on a hold that it has ended, and say nothing.
type vitalAddresses struct {
	local, peer media.Addresses
	direction   media.Direction
}

func (l *leg) addresses() vitalAddresses {
	return vitalAddresses{l.Local, l.Peer.Description.Addresses, l.Peer.Description.Direction}
}

// misleads reports that a restart with these would cut the leg off. A hold that is forgotten would not.
func (saved vitalAddresses) misleads(now vitalAddresses) bool {
	return saved.local != now.local || saved.peer != now.peer || saved.direction != now.direction && saved.direction != media.SendRecv
}

func (s *session) vitalState() vitalState {
	if g, ok := s.core.(*calls.Group); ok {
		return vitalState{lasting: g.Lasting()}
	}
	if s.call == nil { // a two-party call's priority ends with it
		return s.durable
	}
	return vitalState{priority: s.call.Priority.Priority, raisers: len(s.call.Priority.Raisers)}
}

func (st *storage) storeSettled() bool { return st.writing == 0 && st.holds == 0 && st.pause == nil }

func (st *storage) stopStoring() {
	st.pause.Stop()
	st.holdTimer.Stop()
}

// holdForVital is the rule "store before telling". If the vital state has changed, or the addresses of a leg
// that is about to be described, it holds back every signal from here on until the record is on disk.
func (s *session) holdForVital(described *leg) {
	if s.engine.config.Store == nil {
		return
	}
	now := s.vitalState()
	changed := now != s.durable
	s.durable = now
	moved := described != nil && described.connected() && described.saved.misleads(described.addresses())
	if (changed || moved) && s.signalWait == nil {
		s.signalWait = s.hold()
	}
}

// hold keeps signals back until the function that it returns is called, in the mailbox.
func (s *session) hold() (release func()) {
	if s.engine.config.Store == nil {
		return func() {}
	}
	s.holds++
	if s.holdTimer == nil {
		s.holdTimer = s.after(maxStoreWait, func() {
			s.engine.log.WarnContext(s.context(), "the store is slow: signals go out before their state is on disk")
			s.flush()
		})
	}
	timer := s.holdTimer
	return func() {
		if s.holdTimer != timer { // it was given up on
			return
		}
		s.holds--
		if s.holds == 0 {
			s.flush()
		}
	}
}

// whenStored runs f, which tells someone outside the engine something, once nothing vital is unstored.
func (s *session) whenStored(described *leg, f func()) {
	s.holdForVital(described)
	if s.holds == 0 {
		f()
		return
	}
	s.waiting = append(s.waiting, f)
}

func (s *session) flush() {
	s.holdTimer.Stop()
	waiting := s.waiting
	s.holds, s.holdTimer, s.waiting = 0, nil, nil
	for _, f := range waiting {
		f()
	}
}

// saveSoon writes the record if signals wait for it, or else when the last write and its rest are over.
func (s *session) saveSoon() {
	if s.restoring {
		return
	}
	s.holdForVital(nil) // A change that nobody was told of is as vital.
	if done := s.signalWait; done != nil {
		s.signalWait = nil
		s.save(done)
	} else if dialogWaits := s.dialogWaits; dialogWaits != nil && s.writing == 0 {
		s.dialogWaits = nil
		s.save(func() {
			for _, stored := range dialogWaits {
				stored()
			}
		})
	} else if s.dirty && s.writing == 0 && s.pause == nil {
		s.save(nil)
	}
}

func (s *session) save(done func()) {
	e := s.engine
	s.dirty = false
	if e.config.Store == nil || !s.stored && s.core.Idle() && done == nil {
		return
	}
	var value []byte
	s.stored = !s.core.Idle()
	if s.stored {
		value = s.record()
	}
	if s.call != nil {
		for _, l := range s.call.legs {
			l.saved = l.addresses()
		}
	}
	s.writing++
	e.config.Store.Write(map[string][]byte{s.key: value}, func(err error) {
		e.storeFailed(err)
		s.post(func() {
			s.writing--
			if done != nil {
				done()
			}
			if s.call != nil && s.pause == nil {
				s.pause = s.after(savePause*time.Duration(len(s.call.legs)), func() { s.pause = nil })
			}
		})
	})
}

func (e *Engine) saveUser(user calls.ID, value []byte, done func(error)) {
	e.config.Store.Write(map[string][]byte{stored.UserPrefix + string(user): value}, func(err error) {
		if !errors.Is(err, stored.ErrConflict) { // The store is well, and the change is made again or refused.
			e.storeFailed(err)
		}
		done(err)
	})
}

func (e *Engine) storeFailed(err error) {
	if err != nil {
		e.telemetry.storeFailed()
		e.log.Error("state could not be stored", "error", err)
	}
}
