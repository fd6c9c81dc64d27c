package engine

import (
	"encoding/json"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/internal/base/mailbox"
)

const (
	// maxStoreWait bounds how long a signal waits for the disk. An emergency goes ahead without it.
	maxStoreWait = time.Second
	// savePause, for each leg, is the rest between two saves of a call, whose cost grows with its legs.
	savePause = 200 * time.Microsecond
)

// storage is a session's dealings with the store.
type storage struct {
	dirty  bool // the record differs from the last one written
	stored bool // the store has a record, or will have
	// restoring says that the session is only half back, and so must not be written.
	restoring bool
	writing   int
	resting   *mailbox.Timer
	// urgent is called when the next save is done; it is set when signals wait for that save.
	urgent func()
	// keepers wait for the next save too, but hold back only their own legs.
	keepers []func()
	// holds counts the writes that signals wait for, and waiting are those signals, in order.
	holds     int
	waiting   []func()
	holdTimer *mailbox.Timer
}

// A record is a session as it is stored, in version 1 of the format.
type record struct {
	Kind  sessionKind     `json:"Kind"`
	Group calls.ID        `json:"Group,omitempty"`
	Core  json.RawMessage `json:"Core"`
	// Emergency repeats the core's state, for the other nodes of a cluster.
	Emergency bool                      `json:"Emergency,omitempty"`
	Timers    map[calls.Timer]time.Time `json:"Timers,omitempty"`
	Call      *call                     `json:"Call,omitempty"`
	Legs      []*leg                    `json:"Legs,omitempty"`
	// Sequence is the floor's message sequence number when the record was written.
	Sequence uint16 `json:"Sequence,omitempty"`
}

func (st *storage) storeSettled() bool { return st.writing == 0 && st.holds == 0 && st.resting == nil }

func (st *storage) stopStoring() {
	st.resting.Stop()
	st.holdTimer.Stop()
}

// mustSave holds back every signal from here on, until the session's state is on disk.
func (s *session) mustSave() {
	if s.engine.config.Store != nil && s.urgent == nil {
		s.urgent = s.hold()
	}
}

// hold keeps signals back until the function that it returns is called, in the mailbox.
func (s *session) hold() (release func()) {
	if s.engine.config.Store == nil {
		return func() {}
	}
	if s.holds++; s.holdTimer == nil {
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
		if s.holds--; s.holds == 0 {
			s.flush()
		}
	}
}

func (s *session) whenStored(f func()) {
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
	if done := s.urgent; done != nil {
		s.urgent = nil
		s.save(done)
	} else if keepers := s.keepers; keepers != nil && s.writing == 0 {
		s.keepers = nil
		s.save(func() {
			for _, stored := range keepers {
				stored()
			}
		})
	} else if s.dirty && s.writing == 0 && s.resting == nil {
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
	if s.stored = !s.core.Idle(); s.stored {
		value = s.record()
	}
	s.writing++
	e.config.Store.Write(map[string][]byte{s.key: value}, func(err error) {
		e.storeFailed(err)
		s.post(func() {
			s.writing--
			if done != nil {
				done()
			}
			if s.call != nil && s.resting == nil {
				s.resting = s.after(savePause*time.Duration(len(s.call.legs)), func() { s.resting = nil })
			}
		})
	})
}

func (s *session) record() []byte {
	r := record{Kind: s.kind, Group: s.group, Call: s.call, Emergency: s.emergency.Load(), Timers: map[calls.Timer]time.Time{}}
	for t, d := range s.timers {
		r.Timers[t] = d.at
	}
	if c := s.call; c != nil {
		r.Legs = c.sortedLegs()
		for _, l := range r.Legs {
			l.Unconfirmed = l.deaf
		}
		if c.floor != nil {
			r.Sequence = c.floor.View().Sequence
		}
	}
	r.Core = mustMarshal(s.core)
	return mustMarshal(r)
}

// mustMarshal is for our own plain data. It fails only on a dialog that is not JSON, which is a fault
// in the signalling layer, and ends that call.
func mustMarshal[T any](v T) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return data
}

func (e *Engine) saveUser(user calls.ID, value []byte, done func(error)) {
	e.config.Store.Write(map[string][]byte{stored.UserPrefix + string(user): value}, func(err error) {
		e.storeFailed(err)
		done(err)
	})
}

func (e *Engine) storeFailed(err error) {
	if err != nil {
		e.telemetry.storeFailed()
		e.log.Error("state could not be stored", "error", err)
	}
}
