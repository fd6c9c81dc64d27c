// Package ladder turns captured packets into a call flow that people can read: as text, as Mermaid
// or as a page. It shows only chosen fields, so never a token, a key or a coordinate.
package ladder

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/pion/rtp"
)

// A Packet is one datagram, one SIP message from a connection, or a note.
type Packet struct {
	Time     time.Time
	From, To netip.AddrPort
	Kind     Kind // if empty, the bytes tell
	Data     []byte
	Fate     Fate
	TCP      bool // it went on a connection
}

// A Kind says what a packet holds.
type Kind string

// The kinds.
const (
	SIP   Kind = "sip"
	RTP   Kind = "rtp"
	RTCP  Kind = "rtcp"
	Floor Kind = "floor"
	Note  Kind = "note" // Data is free text, and there are no addresses
)

// A Fate is what became of a packet. Any but these, such as "lost", says why it did not arrive.
type Fate string

// The fates of a packet that arrived. So is the empty one.
const (
	Delivered  Fate = "delivered"
	Duplicated Fate = "duplicated"
)

// Arrived reports whether the packet reached its address.
func (f Fate) Arrived() bool { return f == "" || f == Delivered || f == Duplicated }

// NewNote returns a note to put among the packets.
func NewNote(at time.Time, text string) Packet {
	return Packet{Time: at, Kind: Note, Data: []byte(text)}
}

// Options say how to name and choose what is shown.
type Options struct {
	Title string
	// Names name the parties. Port 0 stands for every port of a host that has no entry of its own.
	// An address with no name is shown as its host.
	Names map[netip.AddrPort]string
	Order []string  // parties from left to right; the others follow as they appear
	Start time.Time // by default, the time of the first packet
	// Brief leaves out 100 Trying, Floor Ack, RTCP reports and keep-alives.
	Brief bool
}

// A Ladder is a call flow. Its text has no control characters.
type Ladder struct {
	Title   string
	Parties []string
	Steps   []Step
}

// A Step is a message, a run of RTP, or a note.
type Step struct {
	At       time.Duration
	From, To int // indices of Parties, but for a note
	Kind     Kind
	Summary
	Lost bool // nothing of it arrived
}

// runGap is the silence that ends a run of RTP.
const runGap = 500 * time.Millisecond

// A run is RTP of one source between two parties, with no other message between them meanwhile.
type run struct {
	step        int
	ssrc        uint32
	first, last time.Time
	count, lost int
}

// New makes a ladder of the packets, in the order of their times.
func New(packets []Packet, o Options) *Ladder {
	packets = slices.Clone(packets)
	slices.SortStableFunc(packets, func(a, b Packet) int { return a.Time.Compare(b.Time) })
	if o.Start.IsZero() && len(packets) > 0 {
		o.Start = packets[0].Time
	}
	b := builder{Ladder: &Ladder{Title: clean(o.Title)}, parties: map[string]int{}, runs: map[[2]int]*run{}}
	for _, name := range o.Order {
		b.party(name)
	}
	for _, p := range packets {
		step := Step{At: p.Time.Sub(o.Start), Kind: p.kind(), Summary: Summarise(p), Lost: !p.Fate.Arrived()}
		switch {
		case step.Kind == Note:
			b.Steps = append(b.Steps, step)
		case !o.Brief || !step.routine:
			step.From, step.To = b.party(o.name(p.From)), b.party(o.name(p.To))
			b.add(step, p)
		}
	}
	return b.Ladder
}

func (o Options) name(a netip.AddrPort) string {
	return cmp.Or(o.Names[a], o.Names[netip.AddrPortFrom(a.Addr(), 0)], a.Addr().String())
}

type builder struct {
	*Ladder
	parties map[string]int  // the index of each, by its name before clean
	runs    map[[2]int]*run // by sender and receiver, each until another message passes between them
}

func (b *builder) party(name string) int {
	i, ok := b.parties[name]
	if !ok {
		i = len(b.Parties)
		b.parties[name] = i
		b.Parties = append(b.Parties, clean(name))
	}
	return i
}

func (b *builder) add(step Step, p Packet) {
	way := [2]int{step.From, step.To}
	if step.Head != speech {
		if !step.routine {
			delete(b.runs, way)
			delete(b.runs, [2]int{step.To, step.From})
		}
		if p.TCP {
			step.Detail = strings.TrimSpace(step.Detail + " [TCP]")
		}
		if p.Fate != "" && p.Fate != Delivered {
			step.Detail = strings.TrimSpace(step.Detail + " (" + clean(string(p.Fate)) + ")")
		}
		b.Steps = append(b.Steps, step)
		return
	}
	var h rtp.Header
	_, _ = h.Unmarshal(p.Data) // it has been read as speech
	r := b.runs[way]
	if r == nil || r.ssrc != h.SSRC || p.Time.Sub(r.last) > runGap {
		r = &run{step: len(b.Steps), ssrc: h.SSRC, first: p.Time}
		b.runs[way] = r
		b.Steps = append(b.Steps, step)
	}
	r.count++
	r.last = p.Time
	if step.Lost {
		r.lost++
	}
	b.Steps[r.step].Detail, b.Steps[r.step].Lost = r.String(), r.lost == r.count
}

func (r *run) String() string {
	text := "1 packet"
	if r.count > 1 {
		text = fmt.Sprintf("%d packets in %.2f s", r.count, r.last.Sub(r.first).Seconds())
	}
	if r.lost > 0 {
		text += fmt.Sprintf(", %d lost", r.lost)
	}
	return text
}

// Clock returns the step's time in seconds, such as "1.250".
func (s Step) Clock() string { return fmt.Sprintf("%.3f", s.At.Seconds()) }

// maxText is the most characters of a name, a note or a summary.
const maxText = 400

// clean makes text safe for one line of a terminal.
func clean(text string) string {
	runes := []rune(strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text))
	if len(runes) > maxText {
		return string(runes[:maxText-3]) + "..."
	}
	return string(runes)
}
