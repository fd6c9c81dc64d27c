package scenario

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/ladder"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/internal/virtual"
)

// A stream is a kind of sighting. Order counts only within one party's stream.
type stream string

const (
	sipStream    stream = "SIP"
	floorStream  stream = "floor"
	speechStream stream = "speech"
	clientStream stream = "client"
	auditStream  stream = "audit"
	logStream    stream = "log"
)

// A sighting is something that came to a party.
type sighting struct {
	number int // of the entry that it was made from
	time   time.Time
	party  string
	stream stream
	name   string // such as "re-INVITE", "200", "Floor Idle" or an audit action
	method string // of a response
	facts  facts
	sip    *client.Received
	speech []byte
	probe  bool // a server's OPTIONS, or the answer to one
	taken  bool // set once an expectation has consumed it
}

// An entry makes sightings only when an expectation needs them, as parsing is most of the cost.
type entry struct {
	time time.Time
	read func() []*sighting
}

type lane struct {
	party  string
	stream stream
}

// An inbox holds what has happened, for the expectations.
type inbox struct {
	run       *Run
	listening bool    // from the end of the preparations until the wind-down
	unread    []entry // add appends, and lane moves them all to the lanes
	count     int     // of all entries
	lanes     map[lane][]*sighting
	passed    map[lane]int      // the entries before this one are behind an expectation that was met
	seen      map[string]bool   // each SIP message that has been read, with its party
	owners    map[string]string // by Call-ID: which of a peer's users it is about

	expecting bool // the last step was an expectation
	// What is expected must have come since the last action; what is ruled out, not in the whole stretch
	// since the expectations before. These are counts of entries, which advance and forget set.
	action, stretch int
	acted           time.Time // when the last action was taken
}

func (in *inbox) open() {
	in.listening, in.acted = true, in.run.World.Clock.Now()
	in.lanes, in.passed, in.seen, in.owners = map[lane][]*sighting{}, map[lane]int{}, map[string]bool{}, map[string]string{}
}

// advance notes an action, or a wait.
func (in *inbox) advance(isAction bool) {
	if in.expecting {
		in.stretch, in.expecting = in.count, false
	}
	if isAction {
		in.action, in.acted = in.count, in.run.World.Clock.Now()
	}
}

func (in *inbox) forget() { in.stretch = in.count }

// skipPreparation consumes the answers that a new client has had to its REGISTER and PUBLISH.
func (in *inbox) skipPreparation(party string) {
	for _, s := range in.lane(lane{party, sipStream}) {
		s.taken = s.taken || s.method == "REGISTER" || s.method == "PUBLISH"
	}
}

func (in *inbox) add(read func() []*sighting) {
	if in.listening {
		in.unread = append(in.unread, entry{in.run.World.Clock.Now(), read})
		in.count++
	}
}

func (in *inbox) addOne(read func() sighting) {
	in.add(func() []*sighting { return []*sighting{new(read())} })
}

// lane returns all of a party's sightings in one stream, the oldest first.
func (in *inbox) lane(l lane) []*sighting {
	for i, e := range in.unread {
		for _, s := range e.read() {
			s.number, s.time = in.count-len(in.unread)+i, e.time
			in.lanes[lane{s.party, s.stream}] = append(in.lanes[lane{s.party, s.stream}], s)
		}
	}
	in.unread = nil
	return in.lanes[l]
}

// packet takes all SIP from the wire. A client's media comes as its events, which know the call.
func (in *inbox) packet(p virtual.Packet) {
	if !in.listening {
		return
	}
	w := in.run.World
	to := w.NameOf(p.To)
	a := w.Actor(to)
	if to != world.Stranger && (p.Fate != virtual.Delivered && p.Fate != virtual.Duplicated || a != nil && p.Kind != virtual.SIP) {
		return
	}
	read := client.Read
	if a != nil {
		read = a.Client.Read // with the client's key
	}
	in.add(func() []*sighting {
		if p.Kind == virtual.SIP { // a retransmission is no news
			key := to + " " + string(p.Data)
			if in.seen[key] {
				return nil
			}
			in.seen[key] = true
		}
		all := in.run.decode(p, read)
		for _, s := range all {
			s.party = to
			if a != nil && a.Peer != nil && s.sip != nil {
				s.party = in.behind(a, s)
			}
		}
		return all
	})
}

// behind tells which of a peer's users a message is for.
func (in *inbox) behind(peer *world.Actor, s *sighting) string {
	callID, ours := s.sip.Header("Call-ID"), "To"
	if s.method != "" {
		ours = "From"
	}
	if in.owners[callID] == "" {
		address, _ := header.FirstAddress(s.sip, ours) // the zero address is nobody's
		user := peer.Behind(calls.ID(address.URI))
		if user == peer && s.method == "" {
			user = peer.Behind(s.sip.Info.RequestURI)
		}
		in.owners[callID] = user.Name
	}
	return in.owners[callID]
}

// decode returns the sightings in a packet. If it is SIP, read opens its bodies.
func (r *Run) decode(p virtual.Packet, read func(client.SIPMessage) client.Received) (all []*sighting) {
	if p.Kind == virtual.SIP {
		s, protocol := r.decodeSIP(p.Data, read), transport.UDP
		if p.TCP {
			protocol = transport.TCP
		}
		s.facts.add("transport", string(protocol))
		all = append(all, s)
	} else if messages, err := floor.Parse(p.Data); err == nil && len(messages) > 0 {
		for _, m := range messages {
			all = append(all, new(r.floorSighting(m)))
		}
	} else if ladder.Summarise(ladder.Packet{Kind: ladder.RTP, Data: p.Data}).Head == "RTP" {
		const rtpHeader = 12
		all = append(all, &sighting{stream: speechStream, name: "speech", facts: facts{}, speech: p.Data[rtpHeader:]})
	}
	for _, s := range all {
		s.facts.add("from", r.World.NameOf(p.From))
		s.probe = s.name == "OPTIONS" && r.serves(p.From) || s.method == "OPTIONS" && r.serves(p.To)
	}
	return all
}

// serves reports whether an address is that of a server, or of a proxy that speaks for one.
func (r *Run) serves(addr netip.AddrPort) bool {
	name := r.World.NameOf(addr)
	return r.World.Server(name) != nil || r.World.Proxy(name) != nil
}

func (r *Run) decodeSIP(data []byte, read func(client.SIPMessage) client.Received) *sighting {
	s := &sighting{stream: sipStream, name: "unreadable", facts: facts{}}
	m, err := transport.Parse(data)
	message, ok := m.(client.SIPMessage)
	if err != nil || !ok {
		return s
	}
	s.sip = new(read(message))
	s.facts = r.sipFacts(s.sip)
	s.facts.add("raw", string(data))
	switch m := m.(type) {
	case *sip.Response:
		s.name, s.method = strconv.Itoa(m.StatusCode), string(m.CSeq().MethodName)
	case *sip.Request:
		s.name = string(m.Method)
		s.facts.add("uri", r.short(calls.ID(m.Recipient.String())))
		if to, err := header.FirstAddress(s.sip, "To"); err == nil && m.IsInvite() && to.Params.Has("tag") {
			s.name = "re-INVITE"
		}
	}
	return s
}

func (in *inbox) event(a *world.Actor, e client.Event) {
	r := in.run
	switch e := e.(type) {
	case client.Speech:
		in.addOne(func() sighting {
			return sighting{party: a.Name, stream: speechStream, name: "speech", speech: e.Payload, facts: facts{"payload-type": {fmt.Sprint(e.PayloadType)}}}
		})
	case client.Floor:
		in.addOne(func() sighting {
			s := r.floorSighting(e.Message)
			s.party = a.Name
			s.facts.add("from", r.World.NameOf(e.From))
			s.facts.add("in", cmp.Or(r.short(e.Call.Group()), twoPartyName(e.Call.Type() == "ambient-listening")))
			return s
		})
	case client.Ended:
		in.addOne(func() sighting {
			f := facts{"cause": {string(e.Cause)}}
			f.addNumber("status", e.Status)
			return sighting{party: a.Name, stream: clientStream, name: "ended", facts: f}
		})
	case client.Failed:
		in.addOne(func() sighting {
			return sighting{party: a.Name, stream: clientStream, name: "failed", facts: facts{"cause": {e.Err.Error()}}}
		})
	}
}

func (in *inbox) audit(s *world.Server, a engine.AuditRecord) {
	in.addOne(func() sighting {
		f := facts{}
		f.add("subject", in.run.short(a.Subject))
		f.add("recipient", in.run.short(a.Recipient))
		f.add("type", string(a.Ambient))
		f.add("cause", a.Cause)
		return sighting{party: s.Name, stream: auditStream, name: string(a.Action), facts: f}
	})
}

func (in *inbox) log(s *world.Server, record world.Record) {
	in.addOne(func() sighting {
		f := facts{}
		for key, value := range record.Attrs {
			f.add(key, in.run.short(calls.ID(value)))
		}
		return sighting{party: s.Name, stream: logStream, name: record.Message, facts: f}
	})
}
