package floor

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var (
	clients = []string{"alice", "bob", "carol", "dave", "erin"}
	verbs   = []string{
		"joins", "joins", "requests", "requests", "requests", "requests", "releases", "releases", "speaks", "speaks",
		"stops", "offers", "leaves", "acks", "asks-position", "cancels",
	}
	callOptions   = []string{"dual", "cut-in", "talkers=3", "preempt=2", "depth=2", "initialising", "C7=3", "T4=5", "T3=-1"}
	clientOptions = []string{"queueing", "implicit", "mc_granted", "multi", "dispatcher", "ack", "partner"}
	callCommands  = []string{
		"wait 500ms", "wait 1s", "wait 4s", "wait 31s", "normal", "peril bob", "emergency carol", "emergency alice dave",
		"expecting listeners", "expecting nobody", "initialised", "broadcast by=bob", "broadcast",
	}
)

func some(t *rapid.T, words []string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(words), func(w string) bool { return rapid.Bool().Draw(t, w) }), " ")
}

func randomCommand(t *rapid.T) string {
	if rapid.IntRange(0, 4).Draw(t, "kind") == 4 {
		return rapid.SampledFrom(callCommands).Draw(t, "command")
	}
	who, verb := rapid.SampledFrom(clients).Draw(t, "who"), rapid.SampledFrom(verbs).Draw(t, "verb")
	if verb == "cancels" {
		return who + " cancels"
	}
	rare := rapid.SampledFrom([]string{"", "", "", "", "", "", "no-channel"}).Draw(t, "rare")
	if who == "erin" {
		rare = "receive-only"
	}
	return fmt.Sprintf("%s %s mc_priority=3 priority=%d %s %s", who, verb, rapid.IntRange(0, 4).Draw(t, "priority"), some(t, clientOptions), rare)
}

// TestRandomCalls has clients act without regard to what they were sent, which is how loss looks to
// a server, while the link to a partner loses messages too.
func TestRandomCalls(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, configOf(strings.Fields(some(t, callOptions))))
		w.lose = func() bool { return rapid.IntRange(0, 3).Draw(t, "loss") == 3 }
		w.do("partner calls")
		commands := rapid.SliceOfN(rapid.Custom(randomCommand), 20, 120).Draw(t, "commands")
		commands = slices.Insert(commands, rapid.IntRange(0, 20).Draw(t, "hand-over"), "partner joins")
		for _, command := range commands {
			w.do(command)
			checkInvariants(t, w)
		}
		if rapid.Bool().Draw(t, "drain") {
			checkNotStuck(t, w)
		}
		w.do("release")
		for _, h := range w.hosts() {
			if effects := h.Handle(w.time(), Join{Leg: "late", Negotiated: Negotiated{Implicit: true}}); len(effects) > 0 {
				t.Fatalf("after the release: %v", effects)
			}
		}
	})
}

func checkInvariants(t *rapid.T, w *world) {
	s := w.home.role.(*Server)
	v, allowed := s.View(), s.cfg.MaxTalkers
	if s.cfg.DualFloor {
		allowed = 2
	}
	if len(v.Talkers) > allowed || len(v.Queue) > s.cfg.QueueDepth {
		t.Fatalf("beyond the limits: %+v", v)
	}
	for _, h := range w.hosts() {
		talkers := h.View().Talkers
		for _, relayed := range h.talkers {
			if relayed.Leg == "erin" || !slices.ContainsFunc(talkers, func(p Party) bool { return p.Leg == relayed.Leg }) {
				t.Fatalf("%s is relayed without the floor: %+v", relayed.Leg, talkers)
			}
		}
		for _, talker := range talkers {
			if !slices.ContainsFunc(h.talkers, func(r Talker) bool { return r.Leg == talker.Leg }) {
				t.Fatalf("%s has the floor, and is not relayed", talker.Leg)
			}
		}
	}
	if v.State == string(floorInitialising) || v.State == string(pendingRevoke) {
		return
	}
	for _, waiting := range v.Queue {
		if !slices.ContainsFunc(v.Talkers, func(p Party) bool { return p.Level >= waiting.Level }) {
			t.Fatalf("%s waits for nobody, or for a lower precedence: %+v", waiting.User, v)
		}
	}
}

// checkNotStuck lets everyone fall silent. The floor must come free by itself, for either side.
func checkNotStuck(t *rapid.T, w *world) {
	w.do("initialised")
	w.do("broadcast")
	clear(w.speaking)
	w.wait(time.Minute)
	for _, h := range w.hosts() {
		if v := h.View(); v.State != string(floorIdle) || len(h.talkers)+len(v.Queue) > 0 {
			t.Fatalf("%sstuck: %+v", h.name, v)
		}
		for timer := range h.timers {
			if timer.Name != t4 {
				t.Fatalf("%s%v still runs", h.name, timer)
			}
		}
	}
	for _, command := range []string{"link up", "near joins", "far joins partner", "near requests"} {
		w.do(command)
	}
	near := w.home.Holds("near")
	w.do("near releases")
	w.do("far requests")
	if far := w.partner.Holds("far"); !near || !far {
		t.Fatalf("granted here: %v, at the partner: %v", near, far)
	}
}
