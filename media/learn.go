package media

import (
	"net/netip"
	"slices"
	"time"
)

// maxEarly ports are remembered on a block, in case one of them turns out to be its leg's.
const maxEarly = 12

// early is the last packet from a port that no leg was known to have. A client sends its first
// keep-alives with its SDP answer, and they are often read first.
type early struct {
	kind kind
	origin
}

// identify returns the leg that sent a well-formed packet, learning its address if that is due, or
// nil for a stranger.
func (s *session) identify(b *block, k kind, o origin) *leg {
	l := b.latest[k]
	if l == nil || l.streams[k].remote != o.from {
		l = b.senders[sender{k, o.from}]
		b.latest[k] = l
	}
	if l == nil {
		l = s.considerStranger(b, k, o)
	}
	if l == nil {
		s.count.stranger.Add(1)
		b.keepEarly(k, o)
		return nil
	}
	s.hear(l, k, o)
	return l
}

// considerStranger returns the leg whose stream a packet from an unknown port takes at once. If it
// must wait for the present port's silence, it is kept as a claim.
func (s *session) considerStranger(b *block, k kind, o origin) *leg {
	l, due := s.claimed(b, k, o)
	if l == nil {
		return nil
	}
	st := &l.streams[k]
	if o.at.Before(due) {
		first := st.claim == nil
		st.claim = new(o)
		if first {
			s.reviewIn(l, 0)
		}
		return nil
	}
	s.move(l, k, o)
	return l
}

// claimed returns the leg whose stream the packet may take, unless there are two.
func (s *session) claimed(b *block, k kind, o origin) (found *leg, due time.Time) {
	for _, l := range b.hosts[o.from.Addr().WithZone("")] {
		at, may := l.due(k, o)
		if !may || !s.counts(l, k, o) {
			continue
		}
		if found != nil {
			return nil, time.Time{}
		}
		found, due = l, at
	}
	return found, due
}

// counts reports whether a packet from the leg's host could teach an address for one of its streams at all.
func (s *session) counts(l *leg, k kind, o origin) bool {
	st := &l.streams[k]
	switch {
	case o.from.Port() == 0, l.isOfEarlierCall(o):
		return false
	case s.isSpeech(l, o) && !s.talks(l) && !st.unheard() && !st.comesBack(o): // It would be refused from the leg itself.
		return false
	case l.trusted:
		return st.learns
	}
	return !s.relay.pool.holds(o.from)
}

// isOfEarlierCall reports a packet whose SSRC was named in a call that had the leg's ports before, where the
// leg's own SDP names another.
func (l *leg) isOfEarlierCall(o origin) bool {
	return l.ssrcs[0] != 0 && !l.names(o.ssrc) && slices.Contains(l.block.past.named, o.ssrc)
}

func (s *session) reviewIn(l *leg, d time.Duration) {
	s.start(&l.review, d, func(now time.Time) { s.review(l, now) })
}

// review grants the leg's claims that are due. The next keep-alive would do so too, but may be long in coming.
func (s *session) review(l *leg, now time.Time) {
	var waits []time.Duration
	for k := range kinds {
		st := &l.streams[k]
		if st.claim == nil {
			continue
		}
		o := *st.claim
		o.at = now
		due, may := l.due(k, o)
		other := l.block.senders[sender{k, o.from}]
		switch {
		case !may || other != nil && other != l:
			st.claim = nil
		case now.Before(due):
			waits = append(waits, due.Sub(now))
		default:
			if other == nil {
				s.move(l, k, o)
			}
			s.hear(l, k, o)
		}
	}
	if len(waits) > 0 {
		s.reviewIn(l, slices.Min(waits))
	}
}

// move gives one of a leg's streams a new address. The packet must be heard next.
func (s *session) move(l *leg, k kind, o origin) {
	l.unlist()
	l.streams[k].take(o)
	l.list()
	s.tables = nil
	l.unreported, l.reportAfter = true, time.Time{}
}

// hear notes a packet from a stream's own port, which ends any other's claim.
func (s *session) hear(l *leg, k kind, o origin) {
	st := &l.streams[k]
	if st.heard.IsZero() {
		l.unreported, l.reportAfter = l.unreported || st.learns, time.Time{}
	}
	st.claim = nil
	changed := st.note(o)
	l.unreported = l.unreported || changed && (st.learns || !l.trusted)
	if k == floor {
		s.sendUndelivered(l)
	}
	switch {
	case !l.unreported:
	case !o.at.Before(l.reportAfter):
		s.report(l, o.at)
	case !l.lateReport.running():
		s.start(&l.lateReport, l.reportAfter.Sub(o.at), func(now time.Time) { s.report(l, now) })
	}
}

// report raises the events for what a restart must not lose.
func (s *session) report(l *leg, now time.Time) {
	l.lateReport.stop()
	l.unreported, l.reportAfter = false, now.Add(silenceTime)
	var remotes [kinds]netip.AddrPort
	var ports [kinds]PortTraits
	for k := range kinds {
		st := &l.streams[k]
		if !st.heard.IsZero() && (st.learns || st.remote != st.declared) {
			remotes[k] = st.remote
		}
		ports[k] = st.traits()
	}
	learnt := Addresses{Audio: remotes[audio], RTCP: remotes[control], Floor: remotes[floor]}
	if learnt != l.reported && s.events.Learnt != nil {
		s.unraised = append(s.unraised, func() { s.events.Learnt(l.id, learnt) })
	}
	l.reported = learnt
	if s.events.Observed != nil {
		traits := Traits{Audio: ports[audio], RTCP: ports[control], Floor: ports[floor]}
		s.unraised = append(s.unraised, func() { s.events.Observed(l.id, traits) })
	}
}

// keepEarly remembers a stranger's packet, on ports that only one leg has been told of.
func (b *block) keepEarly(k kind, o origin) {
	if b.given > 1 {
		return
	}
	b.early = slices.DeleteFunc(b.early, func(e early) bool { return e.kind == k && e.from == o.from })
	if len(b.early) == maxEarly {
		b.early = slices.Delete(b.early, 0, 1)
	}
	b.early = append(b.early, early{k, o})
}

// claimEarly makes claims of the packets that overtook a leg's SDP: for each stream the last with an
// SSRC that the SDP names, or else the last. They are granted off the caller's stack, as they raise events.
func (s *session) claimEarly(l *leg) {
	now := s.clock.Now()
	for _, e := range l.block.early {
		st := &l.streams[e.kind]
		fits := st.unheard() && now.Sub(e.at) <= silenceTime && e.from.Addr().WithZone("") == l.source && s.counts(l, e.kind, e.origin)
		if fits && (st.claim == nil || l.names(e.ssrc) || !l.names(st.claim.ssrc)) {
			st.claim = new(e.origin)
		}
	}
	l.block.early = nil
	if slices.ContainsFunc(l.streams[:], func(st stream) bool { return st.claim != nil }) {
		s.reviewIn(l, 0)
	}
}
