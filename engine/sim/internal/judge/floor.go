package judge

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/virtual"
)

const (
	rtpHeader = 12
	defaultT1 = 4 * time.Second
	// relearning is how long after a re-INVITE a server may wait for other ports than those that a NAT had given.
	relearning = time.Second
	// overlap is how many frames of each of several talkers show that they are heard at once.
	overlap = 4
)

// A floorLeg is a leg's part in the floor and the speech, for a leg with a client or a peer. A crash resets it.
type floorLeg struct {
	holds     bool           // it surely has the floor: from a grant until a release, a revoke, or word that it has gone
	permitted bool           // it may have: from a grant or an implicit request until an unshared Floor Idle or Taken
	asks      bool           // it has asked for the floor, and not released it since
	learnt    moment         // when its first floor message came to floorPort since its newest offer; zero before
	withdrew  moment         // when it last released a floor that it had asked for
	reoffered moment         // when it last gave SDP in a re-INVITE or its answer; zero before
	granted   moment         // when it last was granted the floor
	silenced  moment         // when it last stopped being permitted
	active    moment         // when it last was granted the floor, or spoke
	spoke     string         // the frame that came from it then
	answer    *floor.Message // the newest grant, denial or queue position; checkFloors clears it before a press
	heard     []frame        // the newest that were sent to it
}

// A stray is a packet that a client behind a NAT sends to a port, for a leg that a crash may have lost.
type stray struct {
	user calls.ID
	to   netip.AddrPort
}

type frame struct {
	talker *leg
	at     moment
}

func isRTCP(data []byte) bool { return len(data) > 1 && data[1] >= 192 && data[1] <= 223 }

func (j *Judge) floorAnswered(l *leg, m *message) {
	l.described(m)
	l.permitted = l.permitted || m.has("mc_granted") || m.has("mc_implicit_request")
	if m.has("mc_granted") {
		l.holds = l.far == nil && l.answered == j.now()
		l.granted, l.active = j.now(), j.now()
		j.Tally[grantedInAnswer]++
	}
}

// gaveSDP takes a client's offer or answer in an INVITE transaction, after which its address may have to be learnt anew.
func (j *Judge) gaveSDP(r *request) {
	r.leg.learnt, r.leg.signalledFrom = 0, r.peer.Addr()
	if !r.initial() {
		r.leg.reoffered = j.now()
	}
}

// described takes the server's SDP.
func (l *leg) described(m *message) {
	if ports := m.ports(); len(ports) == 2 && ports[1] != l.floorPort {
		l.floorPort, l.learnt = ports[1], 0
	}
}

func (j *Judge) mediaReceived(p virtual.Packet) {
	l := j.legAt(p.From)
	if l == nil {
		return
	}
	if l.nat && l.doubtful {
		j.strays[stray{l.user, p.To}] = j.now()
	}
	switch {
	case isRTCP(p.Data):
		messages, _ := floor.Parse(p.Data) // what is no floor message is none of our business
		for _, m := range messages {
			l.holds = l.holds && m.Type != floor.FloorRelease
			if l.asks && m.Type == floor.FloorRelease {
				l.withdrew = j.now()
			}
			l.asks = m.Type == floor.FloorRequest || l.asks && m.Type != floor.FloorRelease
			if p.To.Port() == l.floorPort && (p.From.Addr() == l.signalledFrom || l.isProxied()) {
				l.learnt = cmp.Or(l.learnt, j.now())
			}
		}
	case len(p.Data) > rtpHeader:
		l.active, l.spoke = j.now(), string(p.Data[rtpHeader:])
	}
}

func (j *Judge) mediaSent(s *server, p virtual.Packet) {
	to := j.legAt(p.To)
	if to != nil && to.server == s && j.overdue(to) {
		j.violated(VanishedLeaves, "%v is sent media %v after it vanished", to, j.now()-to.gone)
	}
	if isRTCP(p.Data) {
		if to != nil {
			messages, _ := floor.Parse(p.Data)
			for _, m := range messages {
				j.floorSent(to, m)
			}
		}
		return
	}
	payload := p.Data[min(rtpHeader, len(p.Data)):]
	burst, _ := j.world.Recognise(payload)
	if burst == nil {
		return
	}
	from := j.near[burst.Call.CallID()]
	if from == nil {
		return
	}
	if from.server == s {
		j.checkTalker(from, from.spoke == string(payload) && from.active == j.now())
	}
	if to != nil {
		j.checkListener(from, to)
	} else if j.servers[p.To.Addr()] == nil {
		j.violated(OnlyInCall, "the speech of %v goes to %v, which is no leg's", from, p.To)
	}
}

func (j *Judge) floorSent(l *leg, m floor.Message) {
	j.tallyFloor(m)
	shared := m.Indicator&(floor.IndicatorDualFloor|floor.IndicatorMultiTalker) != 0
	switch m.Type {
	case floor.FloorGranted:
		l.holds, l.permitted = true, true
		l.granted, l.active = j.now(), j.now()
		l.answer = &m
	case floor.FloorDeny, floor.QueuePositionInfo:
		l.answer = &m
	case floor.FloorRevoke:
		l.holds = false
	case floor.ReleaseMultiTalker:
		l.holds = l.holds && m.User != string(l.user)
	case floor.FloorIdle, floor.FloorTaken:
		j.Tally.countIf(l.holds && j.justNow(l.active+l.t1()), t1Expires)
		named := m.GrantedParty == string(l.user) || slices.Contains(m.GrantedUsers, string(l.user))
		anotherDevice := len(m.TalkerSSRCs) > 0 && !slices.Contains(m.TalkerSSRCs, l.ssrc)
		l.holds = l.holds && shared && named && !anotherDevice
		if l.permitted && !shared {
			l.permitted, l.silenced = false, j.now()
		}
	}
	if !j.toldAtOnce(l) || !j.controlled(l) {
		return
	}
	j.checkRefusal(l, m)
	if l.group != "" && m.Indicator != 0 {
		j.priorityStated(l.server, l.group, indicated(m.Indicator), "a floor message")
	}
}

func indicated(i floor.Indicator) calls.Priority {
	switch {
	case i&floor.IndicatorEmergency != 0:
		return calls.Emergency
	case i&floor.IndicatorImminentPeril != 0:
		return calls.ImminentPeril
	}
	return calls.Normal
}

// t1 is the longer of T1 and T11.
func (l *leg) t1() time.Duration {
	s := l.server.service()
	return max(cmp.Or(s.T1, defaultT1), cmp.Or(s.T11, defaultT1))
}

// checkTalker takes a frame that the talker's own server sends on: at once, or from its buffer.
func (j *Judge) checkTalker(l *leg, live bool) {
	switch {
	case l.doubtful:
	case l.ambient != "":
		if l.ended < j.now() {
			j.violated(AmbientByRight, "%s is heard after the release", l.user)
		}
	case !live:
		j.Tally[bufferedSpeech]++
	case l.ended < j.now():
		j.violated(OnlyInCall, "%v is heard after leaving", l)
	case j.controlled(l) && !l.session.duplex && l.confirmed < j.now() && !l.permitted && l.silenced < j.now():
		j.violated(TalkerLimit, "%v is heard without the floor", l)
	}
}

func (j *Judge) checkListener(from, to *leg) {
	j.Tally[speech]++
	j.checkMember(to, "hears it")
	j.Tally.countIf(from.server != to.server, speechAcrossServers)
	invariant := OnlyInCall
	if from.ambient != "" || to.ambient != "" {
		invariant = AmbientByRight
		j.Tally[ambientSpeech]++
		if !from.listenedTo() || !j.mayListen(from) {
			j.violated(invariant, "%v hears %v", to, from)
		}
	}
	switch {
	case from.doubtful || to.doubtful:
	case to.ended < j.now():
		j.violated(invariant, "%v hears %v after the release", to, from)
	case to.answered == never && to.invite.direction == outbound:
		j.violated(invariant, "%v hears %v before answering", to, from)
	case !j.together(from, to):
		j.violated(invariant, "%v hears %v", to, from)
	}
	to.hear(from, j.now())
	if n := to.talkersHeard(); n > 1 {
		j.Tally[severalTalkers]++
		if n > j.talkerLimit(to) {
			j.violated(TalkerLimit, "%v hears %d talkers at once", to, n)
		}
	}
}

// listenedTo reports whether a leg of an ambient call is the one that is heard.
func (l *leg) listenedTo() bool {
	return (l.invite.direction == inbound) == (l.ambient == calls.LocalInit)
}

func (j *Judge) mayListen(l *leg) bool {
	r := j.rights(l.caller)
	return l.ambient == calls.RemoteInit && r.RemoteAmbient || l.ambient == calls.LocalInit && r.LocalAmbient
}

// together reports whether two legs may be in one call.
func (j *Judge) together(a, b *leg) bool {
	switch {
	case a == b:
		return false
	case a.group != b.group:
		return a.group != "" && b.group != "" && j.related(a.group, b.group)
	case a.group == "" && (a.caller != b.caller || a.ambient != b.ambient):
		return false
	}
	return a.session == b.session || !j.controlled(a) || !j.controlled(b)
}

func (l *leg) hear(talker *leg, now moment) {
	const window = 2 * overlap * 20 * time.Millisecond
	l.heard = append(slices.DeleteFunc(l.heard, func(f frame) bool { return f.at < now-window }), frame{talker, now})
}

// talkersHeard counts the talkers whose frames alternate with those of the newest.
func (l *leg) talkersHeard() int {
	newest, turns := l.heard[len(l.heard)-1].talker, map[*leg]int{}
	var since []*leg
	for _, f := range l.heard {
		if f.talker == newest {
			for _, other := range since {
				turns[other]++
			}
			since = since[:0]
		} else if !slices.Contains(since, f.talker) {
			since = append(since, f.talker)
		}
	}
	n := 1
	for _, count := range turns {
		if count >= overlap {
			n++
		}
	}
	return n
}

// talkerLimit is that of the leg's group. If another server may have taken control, it is the most lenient.
func (j *Judge) talkerLimit(l *leg) int {
	groups := []calls.ID{l.group}
	if !j.controlled(l) {
		groups = append(groups, j.group(l.group).temporaries()...)
		if l.session != nil {
			groups = append(groups, l.session.group)
		}
	}
	limit := 1
	for _, id := range groups {
		documents := []*calls.GroupDocument{j.document(id)}
		for _, a := range j.creations(id, l.invite.at-transactionLife) {
			documents = append(documents, j.document(a.like))
		}
		for _, d := range documents {
			if d != nil {
				limit = max(limit, d.MaxTalkers)
			}
		}
		if arbiter := cmp.Or(j.home(id), j.home(l.caller), l.server); arbiter.Engine.Policy.DualFloor {
			limit = max(limit, 2)
		}
	}
	return limit
}

// checkHolders looks at a talker who may have fallen silent, and at how many others there are.
func (j *Judge) checkHolders(l *leg) {
	if !l.holds || !j.toldAtOnce(l) || l.ambient != "" || !j.controlled(l) {
		return
	}
	if j.now() > max(l.active, l.confirmed)+l.t1()+j.slack {
		j.violated(FloorMoves, "%v has kept the floor through %v of silence", l, j.now()-l.active)
	}
	holders := 0
	for _, other := range l.session.legs {
		if other.holds && j.surelyUp(other) && other.granted < j.now()-j.slack && j.toldAtOnce(other) {
			holders++
		}
	}
	if holders > 1 && holders > j.talkerLimit(l) {
		j.violated(TalkerLimit, "%v is one of %d who hold the floor", l, holders)
	}
}
