package scenario

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pion/rtp"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/virtual"
)

func init() {
	maps.Copy(commands, map[string]func(*line) action{
		"network": network,
		"drop":    func(l *line) action { return l.rule(virtual.Fault{Lose: true}) },
		"delay":   func(l *line) action { return l.rule(virtual.Fault{Delay: l.by()}) },
		"duplicate": func(l *line) action {
			return l.rule(virtual.Fault{Copies: []time.Duration{l.by()}})
		},
		"directory":    failing(func(s *world.Server) *bool { return &s.DirectoryFails }),
		"group lookup": failing(func(s *world.Server) *bool { return &s.GroupLookupFails }),
		"store":        failing(func(s *world.Server) *bool { return &s.StoreFails }),
		"lookup of":    lookupOf,
		world.Stranger: intrude,
	})
}

// serverVerbs take no further words.
var serverVerbs = map[string]func(*world.Server) error{
	"crashes":        func(s *world.Server) error { s.Crash(); return nil },
	"restarts":       (*world.Server).Start,
	"is cut off":     func(s *world.Server) error { s.CutOff(true); return nil },
	"is reconnected": func(s *world.Server) error { s.CutOff(false); return nil },
}

func failing(flag func(*world.Server) *bool) func(*line) action {
	return func(l *line) action {
		server := l.onServer()("")
		fails := oneOf(l, "what it does", "fails", "recovers") == "fails"
		return func() error { *flag(server) = fails; return nil }
	}
}

func network(l *line) action {
	w := l.run.World
	if l.accept("heals") {
		return func() error { w.Heal(); return nil }
	}
	var (
		latency, jitter   time.Duration
		loss, duplication float64
	)
	if len(l.words) == 0 {
		l.errorf("latency, jitter, loss, duplicates or heals is missing")
	}
	l.options(options{
		"latency": into(&latency, l.duration), "jitter": into(&jitter, l.duration),
		"loss": into(&loss, l.share), "duplicates": into(&duplication, l.share),
	})
	return func() error {
		w.Network.Latency = latency
		w.Disturb(loss, duplication, jitter)
		return nil
	}
}

// by reads the "by TIME" that ends the line.
func (l *line) by() time.Duration {
	n := len(l.words)
	if n < 2 || l.words[n-2] != "by" {
		l.errorf(`the line must end with "by" and a time`)
		return 0
	}
	word := l.words[n-1]
	l.words = l.words[:n-2]
	return l.parseDuration(word)
}

// A pendingFault is a rule that has to meet a packet, or else the scenario has not tested what it says.
type pendingFault struct {
	step Step
	rule *world.Rule
}

// rule reads "next [N] MESSAGE [from X] [to Y]", or "every" or "any" in place of "next".
func (l *line) rule(fault virtual.Fault) action {
	r, times := l.run, 0
	which := oneOf(l, "which packets", "next", "every", "any")
	if which == "next" {
		times = 1
		if l.startsWithDigit() && len(l.peek()) < 3 {
			times = l.number(1, 99)
		}
	}
	h := l.head()
	var from, to string
	l.options(options{"from": into(&from, l.party), "to": into(&to, l.party)})
	is := func(name string, addr netip.AddrPort) bool {
		if a := r.World.Actor(name); a != nil && a.Peer != nil {
			name = a.Peer.Name
		}
		return name == "" || r.World.NameOf(addr) == name
	}
	meant := h.covers
	if which == "next" { // a probe must not use the rule up
		meant = h.matches
	}
	match := func(p virtual.Packet) bool {
		return is(from, p.From) && is(to, p.To) && h.mayMatch(p) && slices.ContainsFunc(r.decode(p, client.Read), meant)
	}
	return func() error {
		rule := &world.Rule{Match: match, Fault: fault, Times: times}
		r.World.AddRule(rule)
		if which != "any" {
			r.faults = append(r.faults, pendingFault{r.step, rule})
		}
		return nil
	}
}

// intrude reads "sends speech|SIP TEXT|FLOOR-MESSAGE as CLIENT [beside]". The packet goes where that
// client's would, from another address, or with "beside" from another port.
func intrude(l *line) action {
	l.need("sends")
	var (
		victim string
		beside bool
		data   []byte
		err    error
		kind   = virtual.Floor
	)
	where := options{"as": into(&victim, l.actor), "beside": set(&beside, true)}
	switch {
	case l.accept("SIP"):
		kind, data = virtual.SIP, []byte(l.text())
	case l.accept("speech"):
		kind = virtual.RTP
	default:
		data, err = l.floorMessage(where).Marshal()
		l.check(err)
	}
	l.options(where)
	if victim == "" {
		l.errorf(`"as" and a client are missing`)
	}
	return func() error {
		a := l.run.World.Actor(victim)
		to, data := a.Home.Addr, data
		if kind != virtual.SIP {
			call, err := a.Latest("established call", func(c *world.Call) bool { return c.Server.Audio.IsValid() })
			if err != nil {
				return err
			}
			to = call.Server.Floor
			if kind == virtual.RTP {
				p := rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: client.AMRWB.PayloadType, SSRC: call.SSRC()}, Payload: []byte("a stranger")}
				if data, err = p.Marshal(); err != nil {
					return err
				}
				to = call.Server.Audio
			}
		}
		if !beside {
			a = nil
		}
		return l.run.World.Intrude(a, kind, to, data)
	}
}

// mayMatch spares a rule the parsing of most packets: SIP names its method or its status in the first line.
func (h head) mayMatch(p virtual.Packet) bool {
	if p.Kind != virtual.SIP || h.stream != sipStream {
		return p.Kind != virtual.SIP && h.stream != sipStream
	}
	first, _, _ := bytes.Cut(p.Data, []byte("\r"))
	return bytes.Contains(first, []byte(strings.TrimRight(strings.TrimPrefix(h.name, "re-"), "*")))
}

// lookupOf makes the look-ups of one group fail, or work again.
func lookupOf(l *line) action {
	group := l.id()
	server := l.onServer()(group)
	fails := oneOf(l, "what it does", "fails", "recovers") == "fails"
	return func() error { server.FailLookup(group, fails); return nil }
}
