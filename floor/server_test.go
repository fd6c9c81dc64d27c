package floor

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
)

func play(t *testing.T, cfg Config, commands ...string) *world {
	w := newWorld(t, cfg)
	for _, command := range commands {
		w.do(command)
	}
	return w
}

func TestStaleReportsAreIgnored(t *testing.T) {
	w := play(t, Config{}, "alice,bob joins", "alice requests")
	old := w.home.talkers[0].Burst
	w.do("alice releases")
	w.do("alice requests")
	for _, e := range []Event{
		MediaStarted{"alice", old}, MediaStopped{"alice", old}, MediaRefused{"alice"}, MediaRefused{"nobody"},
		Expired{Timer{Name: t3, Leg: "alice"}}, Expired{Timer{Name: t4}}, Leave{"nobody"}, Initialised{},
		Request{From: "bob", User: "bob"}, Received{"bob", Message{Type: FloorAck}}, Received{"bob", Message{Type: FloorGranted}},
	} {
		if effects := w.home.Handle(w.time(), e); len(effects) > 0 {
			t.Errorf("%#v caused %v", e, effects)
		}
	}
}

func TestSequenceNumbersRiseAndWrap(t *testing.T) {
	w := newWorld(t, Config{Sequence: 65534})
	var got []uint16
	w.sent = func(m Message) {
		if m.Sequence != nil {
			got = append(got, *m.Sequence)
		}
	}
	w.do("alice,bob joins")
	w.do("alice requests")
	w.do("alice releases")
	if got = append(got, w.home.View().Sequence); !reflect.DeepEqual(got, []uint16{65534, 65535, 0, 1, 2}) {
		t.Errorf("got %v", got)
	}
}

func TestView(t *testing.T) {
	w := play(t, Config{}, "alice,bob joins queueing mc_priority=4", "emergency alice", "alice requests", "wait 1s", "bob requests priority=2")
	v := w.home.View()
	want := View{
		State: "Floor Taken", Sequence: v.Sequence,
		Talkers: []Party{{"alice", "alice", 0, Emergency, time.Unix(0, 0)}},
		Queue:   []Party{{"bob", "bob", 2, Normal, time.Unix(1, 0)}},
	}
	if !reflect.DeepEqual(v, want) || !w.home.Holds("alice") || w.home.Holds("bob") {
		t.Errorf("got %+v", v)
	}
}

func TestIdentitiesTooLongForAFieldAreLeftOut(t *testing.T) {
	long, longer := strings.Repeat("a", 200), strings.Repeat("b", 200)+","+strings.Repeat("c", 300)
	w := play(t, Config{MaxTalkers: 3}, "dave joins", long+","+longer+" joins multi", long+","+longer+" requests")
	if got := w.transcript[len(w.transcript)-1]; !strings.HasSuffix(got, "dave <- Taken multi") {
		t.Errorf("got %q", got)
	}
}

func joined(legs int) *Server {
	s := New(Config{})
	for i := range legs {
		s.Handle(time.Time{}, Join{Leg: LegID(fmt.Sprint(i)), User: "sip:user@example.org"})
	}
	return s
}

// BenchmarkBurst is a request and its release.
func BenchmarkBurst(b *testing.B) {
	for _, legs := range []int{2, 50, 1000} {
		b.Run(fmt.Sprint(legs), func(b *testing.B) {
			s := joined(legs)
			b.ReportAllocs()
			for b.Loop() {
				s.Handle(time.Time{}, Received{"0", Message{Type: FloorRequest}})
				s.Handle(time.Time{}, Received{"0", Message{Type: FloorRelease}})
			}
		})
	}
}

func BenchmarkJoinAndLeave(b *testing.B) {
	for _, legs := range []int{2, 1000} {
		b.Run(fmt.Sprint(legs), func(b *testing.B) {
			s := joined(legs)
			for b.Loop() {
				s.Handle(time.Time{}, Join{Leg: "late"})
				s.Handle(time.Time{}, Leave{"late"})
			}
		})
	}
}
