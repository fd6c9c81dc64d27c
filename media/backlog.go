package media

import (
	"bytes"
	"slices"
	"time"
)

const (
	// maxBacklogBytes stops a talker who sends far faster than speech. MaxBuffered of G.711 takes a third.
	maxBacklogBytes = 1 << 20
	keptOverhead    = 64 // bytes counted for each packet besides its own
	// maxPause is the longest silence that is played back. Shortening the others lets the listeners
	// catch up.
	maxPause = time.Second
)

// backlog is speech that listeners have yet to hear, because the talker was allowed to begin before
// any had answered (TS 24.379 10.1.1.4.2, RFC 4964). Until it is empty, live speech joins its end.
type backlog struct {
	holding bool          // Route.Buffer of the last route; playing starts when it is cleared
	packets []kept        // from keep until each is played, its talker is removed, or a route discards them
	bytes   int           // of packets, against maxBacklogBytes
	length  time.Duration // how long they take to play, against MaxBuffered
	arrived time.Time     // set by each packet, even one that finds no room
	due     time.Time     // of the first packet; set when playing starts, and moved on by each pause
	player  timer         // runs while there are packets and holding is clear
}

type kept struct {
	talker *leg
	packet []byte
	pause  time.Duration // since the packet before
}

func (q *backlog) inUse() bool { return q.holding || len(q.packets) > 0 }

// keep reports whether there was room for the packet.
func (q *backlog) keep(talker *leg, packet []byte, now time.Time) bool {
	k := kept{talker: talker}
	if len(q.packets) > 0 {
		k.pause = min(now.Sub(q.arrived), maxPause)
	}
	q.arrived = now
	// While playing, it drains as fast as it fills, and jitter must not cost a packet.
	if q.holding && q.length+k.pause > MaxBuffered || q.bytes+len(packet)+keptOverhead > maxBacklogBytes {
		return false
	}
	k.packet = bytes.Clone(packet)
	q.packets = append(q.packets, k)
	q.account(k, 1)
	return true
}

func (q *backlog) account(k kept, sign int) {
	q.bytes += sign * (len(k.packet) + keptOverhead)
	q.length += time.Duration(sign) * k.pause
}

func (q *backlog) forget(talker *leg) {
	q.packets = slices.DeleteFunc(q.packets, func(k kept) bool {
		if k.talker == talker {
			q.account(k, -1)
		}
		return k.talker == talker
	})
	if len(q.packets) == 0 {
		q.discard()
	}
}

func (q *backlog) discard() {
	q.player.stop()
	q.packets, q.bytes, q.length = nil, 0, 0
}

func (s *session) setBuffering(r Route, now time.Time) {
	q := &s.backlog
	if r.Discard {
		q.discard()
	}
	switch {
	case r.Buffer:
		q.player.stop()
	case q.holding && len(q.packets) > 0:
		q.due = now
		s.start(&q.player, 0, s.play)
	}
	q.holding = r.Buffer
}

// play sends what is due. Each time is reckoned from the one before, so late timers add no drift.
func (s *session) play(now time.Time) {
	q := &s.backlog
	for !q.due.After(now) {
		k := q.packets[0]
		q.packets[0], q.packets = kept{}, q.packets[1:]
		q.account(k, -1)
		s.fanOut(k.talker, k.packet)
		if len(q.packets) == 0 {
			q.discard()
			return
		}
		q.due = q.due.Add(q.packets[0].pause)
	}
	s.start(&q.player, q.due.Sub(now), s.play)
}
