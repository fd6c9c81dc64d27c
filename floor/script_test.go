package floor

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/base/machine"
)

var update = flag.Bool("update", false, "rewrite the transcripts in testdata")

// TestScripts plays testdata/*.txt, where each command is followed by what it must cause, indented.
// Together the scripts must make every transition of every table.
func TestScripts(t *testing.T) {
	fired := playScripts(t, func(Message) {})
	for _, table := range machine.Definitions() {
		for _, transition := range table.Transitions {
			if !fired[transition] {
				t.Errorf("no script makes the transition %q", transition)
			}
		}
	}
}

func playScripts(t *testing.T, sent func(Message)) map[machine.Transition]bool {
	fired := map[machine.Transition]bool{}
	files, _ := filepath.Glob("testdata/*.txt")
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		want := strings.Split(strings.ReplaceAll(string(data), "\r\n", "\n"), "\n")
		var got []string
		var w *world
		for _, line := range want {
			if strings.HasPrefix(line, " ") {
				continue
			}
			got = append(got, line)
			if settings, ok := strings.CutPrefix(line, "call"); ok {
				w = newWorld(t, configOf(strings.Fields(settings)))
				w.fired, w.sent = fired, sent
			} else if line != "" && line[0] != '#' {
				w.transcript = nil
				w.do(line)
				for _, effect := range w.transcript {
					got = append(got, "  "+effect)
				}
			}
		}
		if *update {
			if err := os.WriteFile(file, []byte(strings.Join(got, "\n")), 0o644); err != nil {
				t.Fatal(err)
			}
		} else if !slices.Equal(got, want) {
			i := 0
			for i < min(len(got), len(want))-1 && got[i] == want[i] {
				i++
			}
			t.Errorf("%s:%d:\n got %q\nwant %q", file, i+1, got[i], want[i])
		}
	}
	return fired
}

// options are the words of a command: flags, and name=value.
type options []string

func (o options) has(flag string) bool { return slices.Contains(o, flag) }

func (o options) text(name string) string {
	for _, word := range o {
		if value, ok := strings.CutPrefix(word, name+"="); ok {
			return value
		}
	}
	return ""
}

func (o options) number(name string, otherwise int) int {
	if n, err := strconv.Atoi(o.text(name)); err == nil {
		return n
	}
	return otherwise
}

// configOf sends Floor Idle once unless told otherwise, to keep the transcripts short.
func configOf(o options) Config {
	return Config{
		SSRC: 0xf100, C7: o.number("C7", 1), QueueDepth: o.number("depth", 0), MaxTalkers: o.number("talkers", 0),
		T3:  time.Duration(o.number("T3", 0)) * time.Second,
		T4:  time.Duration(o.number("T4", -1)) * time.Second,
		T11: time.Duration(o.number("T11", 0)) * time.Second, T12: time.Duration(o.number("T12", 0)) * time.Second,
		PreemptPriority: uint8(o.number("preempt", 0)), AudioCutIn: o.has("cut-in"), DualFloor: o.has("dual"),
		Broadcast: LegID(o.text("broadcast")), Ambient: LegID(o.text("ambient")), Initialising: o.has("initialising"),
	}
}

func negotiatedOf(o options) Negotiated {
	return Negotiated{
		NoChannel: o.has("no-channel"), Queueing: o.has("queueing"), MaxPriority: uint8(o.number("mc_priority", 0)),
		SSRC: uint32(o.number("ssrc", 0)), Implicit: o.has("implicit"), GrantInAnswer: o.has("mc_granted"),
	}
}

// do carries out one command. Several subjects are written "alice,bob".
func (w *world) do(line string) {
	words := strings.Fields(line)
	switch o := options(words[1:]); words[0] {
	case "wait":
		d, err := time.ParseDuration(o[0])
		if err != nil {
			w.t.Fatalf("%v", err)
		}
		w.wait(d)
	case "normal", "peril", "emergency":
		level := Level(slices.Index([]string{"normal", "peril", "emergency"}, words[0]))
		w.handle(w.home, CallPriority{level, o})
	case "expecting":
		w.handle(w.home, Expecting{!o.has("nobody")})
	case "broadcast":
		w.handle(w.home, Broadcast{LegID(o.text("by"))})
	case "initialised":
		w.handle(w.home, Initialised{})
	case "release":
		for _, h := range w.hosts() {
			if w.handle(h, Release{}); len(h.timers) > 0 || len(h.talkers) > 0 {
				w.t.Fatalf("after the release, %v run and %v talk", h.timers, h.talkers)
			}
		}
	case "link":
		w.lose = func() bool { return o.has("down") }
	case "partner":
		w.doPartner(o)
	default:
		for leg := range strings.SplitSeq(words[0], ",") {
			w.doClient(LegID(leg), o[0], o[1:])
		}
	}
	w.settle()
}

func (w *world) doPartner(o options) {
	switch o[0] {
	case "calls": // on its own, so far
		w.partner = newHost("partner: ", New(configOf(o)))
	case "leaves":
		w.handle(w.home, Leave{link})
	case "restarts": // the link stays up
		w.partner = newHost("partner: ", NewNonControlling(Config{SSRC: 0xf200}, link))
	case "joins":
		var requests []Request
		if w.partner == nil {
			w.partner = newHost("partner: ", NewNonControlling(Config{SSRC: 0xf200}, link))
		} else {
			successor, talkers, effects := w.partner.role.(*Server).HandOver(w.time(), link)
			w.partner.role, requests = successor, talkers
			w.perform(w.partner, effects)
		}
		w.handle(w.home, Join{Leg: link, Trunk: true, MultiTalker: true})
		for _, r := range requests {
			if r.From = link; !o.has("without-info") {
				w.handle(w.home, r)
			}
		}
	}
}

func (w *world) doClient(leg LegID, verb string, o options) {
	if verb == "joins" && w.hostOf[leg] == nil {
		if w.hostOf[leg] = w.home; o.has("partner") {
			w.hostOf[leg] = w.partner
		}
	}
	h := w.hostOf[leg]
	if h == nil {
		h = w.home
	}
	m := Message{AckRequired: o.has("ack"), User: o.text("as")}
	switch verb {
	case "joins":
		kind := "first-responder"
		if o.has("dispatcher") {
			kind = "dispatcher"
		}
		w.handle(h, Join{
			Leg: leg, User: string(leg), Priority: uint8(o.number("member", 255)), ParticipantType: kind,
			ReceiveOnly: o.has("receive-only"), MultiTalker: o.has("multi"),
			Negotiated: negotiatedOf(o),
		})
		return
	case "offers":
		w.handle(h, Update{leg, negotiatedOf(o)})
		return
	case "leaves":
		delete(w.hostOf, leg)
		delete(w.speaking, leg)
		w.handle(h, Leave{leg})
		return
	case "speaks", "stops":
		w.speaking[leg] = verb == "speaks" && w.hostOf[leg] != nil
		return
	case "requests":
		m.Type, m.Priority = FloorRequest, new(uint8(o.number("priority", 0)))
		if o.has("claiming-emergency") {
			m.Indicator, m.Track = IndicatorEmergency, &TrackInfo{Queueing: true, References: []uint32{99}}
		}
	case "releases":
		m.Type, w.speaking[leg] = FloorRelease, false
	case "acks":
		m = ack(Message{Type: FloorGranted}, SourceParticipant)
	case "asks-position":
		m.Type = QueuePositionRequest
	case "cancels":
		m.Type, m.Purpose, m.QueuedUsers = QueuedCancel, new(CancelRequest), o
	default:
		w.t.Fatalf("no client %s", verb)
	}
	w.handle(h, Received{leg, m})
}
