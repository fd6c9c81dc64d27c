package media

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// silenceTime is how long a port must have been silent before another takes its stream. It is also
	// how far one packet is expected to overtake another.
	silenceTime = time.Second
	// moveTime is how long after a move or a release the old port may still be heard. A client uses it
	// until it has our answer or our BYE, which are repeated for 32 s.
	moveTime = 40 * time.Second
	// maxSSRCs are remembered of each port. On a floor port, reports and floor messages may each have their own.
	maxSSRCs = 4
	// steadyKeepAlives in a row show how often a port sends them.
	steadyKeepAlives = 3
)

// origin says where a well-formed packet came from, and when.
type origin struct {
	from netip.AddrPort
	ssrc uint32 // zero for a STUN or an empty keep-alive
	at   time.Time

	hasPayload  bool // it is RTP with a payload, of this type
	payloadType uint8
}

// port is one of the far end's ports, with what its packets have shown.
type port struct {
	remote netip.AddrPort // where packets go and come from, or zero
	heard  time.Time      // of its last packet, or of the restart; zero until then
	ssrcs  []uint32       // the last few, to which note adds

	keepAlives int           // how many packets had no SSRC, counted up to steadyKeepAlives
	interval   time.Duration // the longest silence before one of those
}

// note records a packet, and reports whether the port's traits have changed.
func (p *port) note(o origin) (changed bool) {
	last := p.heard
	p.heard = o.at
	if o.ssrc == 0 {
		before := p.keepAlive()
		p.keepAlives = min(p.keepAlives+1, steadyKeepAlives)
		if !last.IsZero() {
			p.interval = max(p.interval, o.at.Sub(last).Round(silenceTime/10), silenceTime/10)
		}
		return p.keepAlive() != before
	}
	if p.showed(o.ssrc) {
		return false
	}
	p.ssrcs = append(p.ssrcs[max(0, len(p.ssrcs)+1-maxSSRCs):], o.ssrc)
	return true
}

func (p *port) showed(ssrc uint32) bool { return slices.Contains(p.ssrcs, ssrc) }

// couldSend reports whether a packet's SSRC does not tell against its being from this port's device.
func (p *port) couldSend(o origin) bool { return o.ssrc == 0 || len(p.ssrcs) == 0 || p.showed(o.ssrc) }

// keepAlive is the time between the port's keep-alives without an SSRC, or zero if it is not known to send them.
func (p *port) keepAlive() time.Duration {
	if p.keepAlives < steadyKeepAlives {
		return 0
	}
	return p.interval
}

func (p *port) traits() PortTraits {
	return PortTraits{SSRCs: slices.Clone(p.ssrcs), KeepAlive: p.keepAlive()}
}

// restoredPort counts as heard at the restart, as its silence until then proves nothing.
func restoredPort(remote netip.AddrPort, t PortTraits, now time.Time) port {
	p := port{remote: remote, heard: now, ssrcs: slices.Clone(t.SSRCs[max(0, len(t.SSRCs)-maxSSRCs):])}
	if t.KeepAlive > 0 {
		p.keepAlives, p.interval = steadyKeepAlives, t.KeepAlive
	}
	return p
}

// stream is one of a leg's three, with the rules for which port has it. docs/media.md states them.
type stream struct {
	declared netip.AddrPort // in the SDP; a Connect that repeats it keeps the whole stream
	learns   bool           // set by Connect if declared cannot be relied on; the leg then has ports of its own
	port                    // declared at first, if that is safe; replaced by take

	claim       *origin       // another port's last packet, from when it must wait until it is due or this port is heard
	former      *port         // the port before this one; set by a move and by take, and cleared when it comes back
	formerUntil time.Time     // set with former, which is ignored until then
	doubtUntil  time.Time     // set by Connect if packets of the past may still come; cleared once they cannot be this port's
	patience    time.Duration // set when former comes back, and cleared by the next take: the silence that proves nothing
}

// unheard reports whether the stream still waits for the packet that gives it its address.
func (st *stream) unheard() bool { return st.learns && st.heard.IsZero() }

// comesBack reports whether the packet is from the port that had the stream before this one.
func (st *stream) comesBack(o origin) bool { return st.former != nil && o.from == st.former.remote }

// moveFrom notes what may still come from the stream that st replaces.
func (st *stream) moveFrom(old *stream, now time.Time) {
	st.doubtUntil = now.Add(moveTime)
	if !st.learns || old.heard.IsZero() {
		return
	}
	st.former, st.formerUntil = new(old.port), now.Add(silenceTime)
	if now.Sub(old.heard) <= silenceTime { // That packet may have overtaken the SDP.
		st.claim = &origin{from: old.remote, at: old.heard}
	}
}

// due says whether a packet from another port of the leg's host may take one of its streams, and from
// when, if the present port stays silent (RFC 7362 4 and 5).
func (f *farEnd) due(k kind, o origin) (at time.Time, may bool) {
	st := &f.streams[k]
	inDoubt, named := o.at.Before(st.doubtUntil), f.names(o.ssrc)
	switch {
	case st.comesBack(o) && o.at.Before(st.formerUntil): // If no other port follows a re-INVITE, the NAT has kept this one.
		return st.formerUntil, st.unheard()
	case inDoubt && o.ssrc != 0 && !named && slices.ContainsFunc(st.ssrcs, f.names): // The present port has shown that it is the leg's.
		return time.Time{}, false
	case st.unheard(), st.learns && inDoubt:
		return o.at, true
	case st.heard.IsZero(), inDoubt: // The SDP stands. Some clients never send from the port that they name.
		return time.Time{}, false
	case st.comesBack(o) && st.former.couldSend(o):
		return o.at, true
	case named && st.learns && st.patience == 0 && !slices.ContainsFunc(st.ssrcs, f.names):
		return o.at, true
	case named, st.showed(o.ssrc), len(st.ssrcs) == 0 && f.showed(o.ssrc):
		return st.heard.Add(max(silenceTime, st.patience)), true
	case st.learns && st.keepAlive() > 0 && st.couldSend(o): // It has missed two, and not merely lost one.
		return st.heard.Add(max(silenceTime, st.patience, st.keepAlive()*5/2)), true
	}
	return time.Time{}, false
}

// names reports whether the leg's SDP has the SSRC.
func (f *farEnd) names(ssrc uint32) bool { return ssrc != 0 && slices.Contains(f.ssrcs[:], ssrc) }

// showed reports whether one of the leg's ports has sent the SSRC.
func (f *farEnd) showed(ssrc uint32) bool {
	return f.streams[audio].showed(ssrc) || f.streams[control].showed(ssrc) || f.streams[floor].showed(ssrc)
}

// take gives the stream to the port that a packet came from.
func (st *stream) take(o origin) {
	old, inDoubt := st.port, o.at.Before(st.doubtUntil)
	st.port, st.claim, st.patience = port{remote: o.from}, nil, 0
	switch {
	case st.former != nil && inDoubt && st.comesBack(o): // The client may not have our answer yet.
	case st.former != nil && inDoubt && (old.heard.IsZero() || old.remote == st.former.remote): // The move is done.
		st.formerUntil, st.doubtUntil = st.doubtUntil, time.Time{}
	case old.heard.IsZero():
	case st.comesBack(o): // It was only quiet, so the port that replaced it was another device's.
		st.port, st.former = *st.former, nil
		st.patience = min(2*o.at.Sub(st.heard), moveTime)
	default:
		st.former, st.formerUntil, st.doubtUntil = &old, o.at.Add(silenceTime), time.Time{}
	}
}
