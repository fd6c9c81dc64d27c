package floor

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/isfocus/mcptt/internal/base/machine"
)

// link is the leg between the two servers of a world, as both of them name it.
const link LegID = "link"

type failer interface {
	Fatalf(format string, args ...any)
}

// A world hosts a server, and perhaps a partner beyond a link: their timers, relays and clients.
type world struct {
	t             failer
	now           time.Duration
	home, partner *host
	hostOf        map[LegID]*host
	speaking      map[LegID]bool
	lose          func() bool // a message on the link
	inFlight      []func()
	transcript    []string
	fired         map[machine.Transition]bool
	sent          func(Message)
}

// A role is a Server or a NonControlling.
type role interface {
	Handle(now time.Time, e Event) []Effect
	Holds(leg LegID) bool
	View() View
}

type host struct {
	role
	name    string
	timers  map[Timer]time.Duration
	talkers []Talker
	heard   map[uint64]time.Duration // the last packet of each burst that is being watched
	refused map[LegID]bool
}

func newWorld(t failer, cfg Config) *world {
	return &world{
		t: t, home: newHost("", New(cfg)), hostOf: map[LegID]*host{}, speaking: map[LegID]bool{},
		lose: func() bool { return false }, fired: map[machine.Transition]bool{}, sent: func(Message) {},
	}
}

func newHost(name string, r role) *host {
	return &host{role: r, name: name, timers: map[Timer]time.Duration{}, heard: map[uint64]time.Duration{}, refused: map[LegID]bool{}}
}

func (w *world) hosts() []*host {
	if w.partner == nil {
		return []*host{w.home}
	}
	return []*host{w.home, w.partner}
}

func (w *world) other(h *host) *host {
	if h == w.home {
		return w.partner
	}
	return w.home
}

func (w *world) time() time.Time { return time.Unix(0, 0).Add(w.now) }

func (w *world) handle(h *host, e Event) { w.perform(h, h.Handle(w.time(), e)) }

func (w *world) perform(h *host, effects []Effect) {
	for i, e := range effects {
		switch e := e.(type) {
		case Talkers:
			if i != 0 {
				w.t.Fatalf("Talkers is effect %d, not the first", i)
			}
			h.talkers = e.Talkers
			w.note(h, "relay %s", describeTalkers(e.Talkers))
		case Send:
			w.deliver(h, e)
		case StartTimer:
			h.timers[e.Timer] = w.now + e.After
		case StopTimer:
			if _, ok := h.timers[e.Timer]; !ok {
				w.t.Fatalf("%v is stopped, but does not run", e.Timer)
			}
			delete(h.timers, e.Timer)
		case Inactive:
			w.note(h, "inactive")
		case StateChanged:
			w.fired[machine.Transition{Machine: e.Machine, From: e.From, Event: e.Event, To: e.To}] = true
		}
	}
}

// deliver passes a message through the codec, and across the link if it goes there.
func (w *world) deliver(h *host, s Send) {
	m := reparse(w.t, s.Message)
	w.sent(m)
	var to []string
	for _, leg := range slices.Sorted(slices.Values(s.To)) {
		switch {
		case leg != link && w.hostOf[leg] != h:
			w.t.Fatalf("%v goes to %s, who is not in the call", m.Type, leg)
		case leg == link && w.lose():
			leg += "(lost)"
		case leg == link:
			w.inFlight = append(w.inFlight, func() { w.handle(w.other(h), Received{link, m}) })
		}
		to = append(to, string(leg))
	}
	w.note(h, "%s <- %s", strings.Join(to, " "), describe(m))
}

func reparse(t failer, m Message) Message {
	packet, err := m.Marshal()
	if err != nil {
		t.Fatalf("%v", err)
	}
	messages, err := Parse(packet)
	if err != nil || len(messages) != 1 {
		t.Fatalf("%x reads as %d messages: %v", packet, len(messages), err)
	}
	return messages[0]
}

func (w *world) note(h *host, format string, args ...any) {
	w.transcript = append(w.transcript, fmt.Sprintf("%6s  %s", w.now, h.name)+fmt.Sprintf(format, args...))
}

// settle delivers what is on the link, and lets the relays report, until nothing more happens.
func (w *world) settle() {
	for range 1000 {
		if len(w.inFlight) > 0 {
			next := w.inFlight[0]
			w.inFlight = w.inFlight[1:]
			next()
		} else if !slices.ContainsFunc(w.hosts(), w.relay) {
			return
		}
	}
	w.t.Fatalf("the servers answer each other for ever")
}

func (w *world) sends(h *host, leg LegID) bool {
	if leg != link {
		return w.speaking[leg] && w.hostOf[leg] == h
	}
	return w.partner != nil && slices.ContainsFunc(w.other(h).talkers, func(t Talker) bool { return w.speaking[t.Leg] })
}

// relay makes one report, if it has one. It reports refused media once for each stretch of it.
func (w *world) relay(h *host) bool {
	for _, t := range h.talkers {
		last, started := h.heard[t.Burst]
		switch {
		case w.sends(h, t.Leg):
			if h.heard[t.Burst] = w.now; !started {
				w.handle(h, MediaStarted{t.Leg, t.Burst})
				return true
			}
		case started && t.Silence > 0 && w.now-last >= t.Silence:
			delete(h.heard, t.Burst)
			w.handle(h, MediaStopped{t.Leg, t.Burst})
			return true
		}
	}
	for _, leg := range append(slices.Sorted(maps.Keys(w.hostOf)), link) {
		was := h.refused[leg]
		h.refused[leg] = w.sends(h, leg) && !slices.ContainsFunc(h.talkers, func(t Talker) bool { return t.Leg == leg })
		if h.refused[leg] && !was {
			w.handle(h, MediaRefused{leg})
			return true
		}
	}
	return false
}

// wait lets time pass, in the half seconds that every test's timers are made of.
func (w *world) wait(d time.Duration) {
	for end := w.now + d; w.now < end; {
		w.now += time.Second / 2
		for _, h := range w.hosts() {
			for _, timer := range slices.SortedFunc(maps.Keys(h.timers), func(a, b Timer) int {
				return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b))
			}) {
				if at, ok := h.timers[timer]; ok && at <= w.now {
					delete(h.timers, timer)
					w.handle(h, Expired{timer})
				}
			}
		}
		w.settle()
	}
}

func describeTalkers(talkers []Talker) string {
	var list []string
	for _, t := range talkers {
		list = append(list, string(t.Leg))
	}
	return cmp.Or(strings.Join(list, " "), "nobody")
}

func describe(m Message) string {
	words := []string{strings.TrimPrefix(m.Type.String(), "Floor ")}
	add := func(when bool, word string) {
		if when {
			words = append(words, word)
		}
	}
	add(m.GrantedParty != "", "by "+m.GrantedParty)
	add(m.User != "", "user="+m.User)
	add(m.GrantedUsers != nil, fmt.Sprint(m.GrantedUsers))
	add(m.Priority != nil && *m.Priority > 0, "priority="+number(m.Priority))
	add(m.Duration != nil && *m.Duration != 30, "seconds="+number(m.Duration))
	add(m.Purpose != nil, "purpose="+number(m.Purpose))
	add(m.Result != nil, "result="+number(m.Result))
	add(m.Acked != nil, "of="+number(m.Acked)+" source="+number(m.Source))
	if m.Reject != nil {
		add(true, "cause="+number(&m.Reject.Cause))
	}
	if m.Queue != nil {
		add(true, "position="+number(&m.Queue.Position))
	}
	if m.Track != nil {
		add(true, fmt.Sprintf("track=%v", m.Track.References))
	}
	for i, name := range []string{"", "broadcast", "system", "emergency", "peril", "", "dual", "", "multi"} {
		add(name != "" && m.Indicator&(IndicatorNormal>>i) != 0, name)
	}
	add(m.MayRequest != nil && !*m.MayRequest, "(may not ask)")
	add(m.AckRequired, "(ack)")
	return strings.Join(words, " ")
}

func number[T ~uint8 | ~uint16 | ~uint32](n *T) string {
	if n == nil {
		return ""
	}
	return strconv.FormatUint(uint64(*n), 10)
}
