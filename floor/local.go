package floor

import (
	"strings"
	"time"
)

// This file is a non-controlling function's side towards its own participants (TS 24.380 6.5.5).

// admit starts a participant's machine, and gives it a reference for Track Info (6.5.2.2).
func (n *NonControlling) admit(e Join) *participant {
	kind := e.ParticipantType
	if len(kind) > maxParticipantType {
		kind = strings.ToValidUTF8(kind[:maxParticipantType], "")
	}
	reference := uint32(n.next())
	p := &participant{Join: e, state: localTable.New(), track: &TrackInfo{e.Queueing, kind, []uint32{reference}}}
	n.add(p)
	n.byReference[reference] = p
	return p
}

func (n *NonControlling) join(e Join) {
	if e.Leg == "" || e.Leg == n.upstream {
		return
	}
	n.leave(e.Leg)
	p := n.admit(e)
	n.informOfFloor(p)
	n.implicitRequest(p)
}

func (n *NonControlling) update(e Update) {
	p := n.byID[e.Leg]
	if p == nil {
		return
	}
	hadChannel := !p.NoChannel
	p.Negotiated = e.Negotiated
	p.track = &TrackInfo{p.Queueing, p.track.ParticipantType, p.track.References}
	if p.NoChannel {
		n.releaseUpstream(p)
	} else if !hadChannel {
		n.informOfFloor(p)
	}
	n.implicitRequest(p)
}

func (n *NonControlling) implicitRequest(p *participant) {
	if p.Implicit && !p.NoChannel {
		n.request(p, p.implicitRequest())
	}
}

func (n *NonControlling) leave(leg LegID) {
	if p := n.byID[leg]; p != nil {
		n.releaseUpstream(p)
		n.fire(p, onRelease)
		n.remove(p)
		delete(n.byReference, p.track.References[0])
	}
}

func (n *NonControlling) informOfFloor(p *participant) {
	if n.state.Is(floorTaken) {
		n.inform(p, n.taken)
	} else {
		n.inform(p, n.idle())
	}
}

// fromLocal builds each message for upstream afresh, so that nothing a client claims gets there (6.5.4, 6.5.5).
func (n *NonControlling) fromLocal(p *participant, m Message) {
	if m.AckRequired && (m.Type == FloorRelease || m.Type == QueuedCancel) {
		n.send(p, ack(m, SourceNonControlling))
	}
	switch m.Type {
	case FloorRequest:
		n.request(p, m)
	case FloorRelease:
		n.end(p)
		n.forward(p, Message{Type: FloorRelease})
	case QueuePositionRequest:
		n.forward(p, Message{Type: QueuePositionRequest})
	case QueuedCancel:
		if m.asksToCancel() && p.supervises() {
			n.forward(p, Message{Type: QueuedCancel, Purpose: m.Purpose, QueuedUsers: m.QueuedUsers})
		} else if m.asksToCancel() {
			n.send(p, cancelResponse(CancelNotAuthorised))
		}
	case FloorAck:
		if m.Acked != nil && *m.Acked == FloorGranted && p.state.Is(hasPermission) {
			n.forward(p, ack(Message{Type: FloorGranted}, SourceParticipant))
		}
	}
}

func (n *NonControlling) forward(p *participant, m Message) {
	m.User, m.Track = p.name(), p.track
	n.sendTo([]LegID{n.upstream}, m)
}

func (n *NonControlling) request(p *participant, m Message) {
	if !n.mayRequest(p) {
		n.reject(p, FloorDeny, DenyReceiveOnly)
		return
	}
	if p.state.Can(onRequest) { // a repeated request only renews the first
		n.fire(p, onRequest)
		n.requests[p] = &request{participant: p}
	}
	r := n.requests[p]
	r.priority, r.ssrc = p.limit(m.Priority), p.audioSSRC(m)
	p.repeats = 0
	n.ask(p)
}

// ask sends a request upstream (6.5.4). Asking again by T101 until it is answered is our own.
func (n *NonControlling) ask(p *participant) {
	r := n.requests[p]
	n.forward(p, Message{Type: FloorRequest, Priority: new(r.priority), TalkerSSRC: knownSSRC(r.ssrc), Indicator: n.indicator()})
	p.repeats++
	if !p.state.Is(hasPermission) {
		n.start(p, t101, n.cfg.T20)
	}
}

func (n *NonControlling) openMedia(t *talker) {
	t.silence = n.cfg.T1
	n.addTalker(t)
	if !t.started {
		n.start(t.participant, t1, n.cfg.T1)
	}
}

// limitLength starts T2, which runs out well after upstream should have ended the burst.
func (n *NonControlling) limitLength(p *participant, length time.Duration) {
	n.start(p, t2, n.cfg.T1+length+max(n.cfg.T3, 0))
}

func (n *NonControlling) closeMedia(p *participant) {
	if t := n.talkerOf(p); t != nil {
		n.removeTalker(t)
		n.stop(p, t1, t2)
	}
}

// end forgets a participant's request or burst, if it has one.
func (n *NonControlling) end(p *participant) {
	if !p.state.Can(onEnd) {
		return
	}
	n.fire(p, onEnd)
	n.closeMedia(p)
	n.stop(p, t101)
	delete(n.requests, p)
}

// releaseUpstream is our own: it sends Floor Release for one who cannot.
func (n *NonControlling) releaseUpstream(p *participant) {
	if p.state.Can(onEnd) {
		n.end(p)
		n.forward(p, Message{Type: FloorRelease})
	}
}

// displace is our own: it stops one who talked on after the hand-over, and did not get the floor upstream.
func (n *NonControlling) displace(p *participant) {
	if p.state.Can(onDisplaced) {
		n.fire(p, onDisplaced)
		n.closeMedia(p)
		n.reject(p, FloorRevoke, RevokePreempted)
	}
}
