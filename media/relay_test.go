package media

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const frame = 20 * time.Millisecond

func TestBadConfig(t *testing.T) {
	for cause, config := range map[string]Config{
		"address to advertise":  {Address: netip.IPv4Unspecified()},
		"different IP versions": {Advertise: netip.IPv6Loopback()},
		"ports 101 to 103":      {MinPort: 101, MaxPort: 103},
		"ports 40000 to 29999":  {MinPort: 40000},
		"DSCP 64":               {DSCP: 64},
		"negative":              {SocketBuffer: -1},
	} {
		if _, err := NewRelay(config); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestPorts(t *testing.T) {
	w := newWorld(t, Config{MinPort: 99, MaxPort: 114, Advertise: at(50, 0).Addr()})
	w.ports[106] = nil // another process's
	expect := func(got Addresses, port uint16) {
		t.Helper()
		if want := (Addresses{at(50, port), at(50, port+1), at(50, port+2)}); got != want {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	expect(w.reserve(1, Reservation{Learn: true}), 100)
	w.Remove(1)
	expect(w.reserve(1, Reservation{}), 108) // not at once the same again
	expect(w.connect(2, client(2)), 108)
	expect(w.connect(3, natted(3)), 112)
	expect(w.connect(4, natted(4)), 100)

	before := w.relay.Stats()
	_, reserve := w.Reserve(5, Reservation{Learn: true})
	_, connect := w.Connect(5, natted(5))
	_, move := w.Connect(2, natted(2))
	_, taken := w.Reserve(5, Reservation{Local: Addresses{Audio: at(50, 104)}})
	_, outside := w.Reserve(5, Reservation{Local: Addresses{Audio: at(50, 96)}})
	for i, err := range []error{reserve, connect, move, taken, outside} {
		if !errors.Is(err, ErrNoPorts) {
			t.Errorf("case %d: %v", i, err)
		}
	}
	if after := w.relay.Stats(); after != before || len(w.ports) != 10 {
		t.Fatalf("%+v became %+v, with %d sockets", before, after, len(w.ports))
	}
	w.SendFloor([]LegID{2}, appPacket("idle"))
	w.expect("0s idle to [127.1.0.2:12]")

	w.relay.Close()
	if _, err := w.relay.Open("late", Format{}, Events{}); !errors.Is(err, ErrClosed) {
		t.Errorf("Open after Close: %v", err)
	}
}

func TestOneBatchForAGroup(t *testing.T) {
	w := newWorld(t, Config{})
	say := w.group(4)
	w.Route(talking(2))
	say(2, "hello")
	w.SendFloor([]LegID{4, 1}, appPacket("idle"))
	w.expect("0s hello to [127.1.0.1:10 127.1.0.3:10 127.1.0.4:10]", "0s started 2", "0s idle to [127.1.0.4:12 127.1.0.1:12]")
}

func TestNoAllocationForAPacket(t *testing.T) {
	w := newWorld(t, Config{})
	w.group(50)
	w.mute = true
	w.Route(Route{Talkers: []Talker{{Leg: 1, Silence: time.Second}}, Everyone: true})
	packet, local := rtpPacket("hello"), w.reserve(1, Reservation{})
	if n := testing.AllocsPerRun(99, func() { w.deliver(packet, at(1, 10), local.Audio) }); n != 0 || w.relay.Stats().Relayed != 100*49 {
		t.Errorf("%v allocations, %+v", n, w.relay.Stats())
	}
}

func TestSilence(t *testing.T) {
	w := newWorld(t, Config{})
	say := w.group(1)
	route := Route{Talkers: []Talker{{Leg: 1, Silence: 4 * time.Second}}}
	w.Route(route)
	w.clock.Run(3 * time.Second)
	say(1, "hello")
	w.clock.Run(3 * time.Second)
	say(1, "")     // A keep-alive holds no floor,
	w.Route(route) // and nor does the same route again.
	w.clock.Run(4 * time.Second)
	w.Route(route)
	w.clock.Run(10 * time.Second)
	say(1, "again")
	w.clock.Run(time.Minute)
	w.expect("3s started 1", "7s silent 1", "24s silent 1")

	say(1, "last")
	w.Remove(1)
	w.clock.Run(time.Minute)
	w.expect()
}

func TestDropsAreCounted(t *testing.T) {
	w := newWorld(t, Config{})
	say := w.group(1)
	for range 75 {
		say(1, "out of turn")
		w.clock.Run(frame)
	}
	w.expect("0s unpermitted 1", "1s unpermitted 1")
	say(2, "stranger")
	say(1, "")
	for _, port := range w.reserve(1, Reservation{}).byKind() {
		w.deliver([]byte("\x80\xc9\xff\xff"), at(1, 10), port)
	}
	if got, want := w.relay.Stats().Dropped, (Dropped{Stranger: 1, Malformed: 3, NotSpeech: 1, Unpermitted: 75}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestBacklogIsPlayedAtPace(t *testing.T) {
	w := newWorld(t, Config{})
	say := w.group(2)
	w.Route(buffering(talking(1)))
	for _, word := range []string{"a", "b", "c"} {
		say(1, word)
		w.clock.Run(frame)
	}
	w.Route(talking(1))
	say(1, "d")
	w.clock.Run(frame)
	w.Route(talking(2))
	say(2, "reply")
	w.clock.Run(time.Second)
	say(2, "live")
	const one, two = " to [127.1.0.1:10]", " to [127.1.0.2:10]"
	w.expect("0s started 1", "60ms a"+two, "80ms b"+two, "80ms started 2", "100ms c"+two, "120ms d"+two, "140ms reply"+one, "1.08s live"+one)
}

func TestBacklogIsBounded(t *testing.T) {
	w := newWorld(t, Config{})
	say := w.group(2)
	w.mute = true
	talk := func(d time.Duration) {
		for range d / frame {
			say(1, "speech")
			w.clock.Run(frame)
		}
	}
	w.Route(buffering(talking(1)))
	talk(MaxBuffered + frame + time.Second)
	w.Route(talking(1))
	talk(time.Minute) // None of this is lost.
	w.clock.Run(MaxBuffered + frame)
	if s := w.relay.Stats(); s.Dropped.BufferFull != 50 || s.Relayed != 1501+3000 {
		t.Fatalf("%+v", s)
	}

	w.Route(buffering(talking(1)))
	for range 2000 { // a flood, all in one instant
		say(1, strings.Repeat("x", 1024-12-keptOverhead))
	}
	if s := w.relay.Stats(); s.Dropped.BufferFull != 50+2000-1024 {
		t.Fatalf("%+v", s)
	}
}

func TestBacklogLeavesWithItsTalker(t *testing.T) {
	w := newWorld(t, Config{})
	say := w.group(3)
	w.Route(buffering(talking(1, 2)))
	say(1, "a")
	w.clock.Run(frame)
	say(1, "b")
	w.clock.Run(time.Minute)
	say(2, "c")
	w.log = nil
	w.Route(talking())
	w.clock.Run(0)
	w.Remove(1)
	w.clock.Run(time.Minute)
	w.expect("1m0.02s a to [127.1.0.2:10 127.1.0.3:10]", "1m0.04s c to [127.1.0.3:10]")
}

func TestLearningNeedsPortsThatNoOtherLegKnows(t *testing.T) {
	w := newWorld(t, Config{})
	if alone := w.reserve(1, Reservation{}); w.connect(1, natted(1)) != alone {
		t.Error("a leg moved from ports that were its own")
	}
	shared := w.reserve(2, Reservation{})
	w.reserve(3, Reservation{})
	if w.connect(2, natted(2)) == shared || w.connect(3, natted(3)) == shared {
		t.Error("a leg learns on ports that its neighbour was offered")
	}
}

func TestLastFloorPacketsWaitForTheAddress(t *testing.T) {
	w := newWorld(t, Config{})
	local := w.connect(1, natted(1))
	for i := range 6 {
		w.SendFloor([]LegID{1}, appPacket(fmt.Sprint("msg", i)))
	}
	w.deliver(appPacket("push"), at(1, 12), local.Floor) // what its SDP says, but not its signalling
	w.expect()
	w.deliver(appPacket("push"), at(99, 7), local.Floor)
	const to = " to [127.1.0.99:7]"
	w.expect("0s msg2"+to, "0s msg3"+to, "0s msg4"+to, "0s msg5"+to, "0s floor 1")
}

func TestDeclaredPortIsTriedUntilOneIsLearnt(t *testing.T) {
	for port, want := range map[uint16][]string{
		12: {"0s idle to [127.1.0.1:12]", "0s floor 1"},
		77: {"0s idle to [127.1.0.1:12]", "0s idle to [127.1.0.1:77]", "0s floor 1"},
	} {
		w := newWorld(t, Config{})
		local := w.reserve(1, Reservation{Learn: true})
		w.connect(1, client(1))
		w.SendFloor([]LegID{1}, appPacket("idle"))
		w.deliver(appPacket("push"), at(1, port), local.Floor)
		w.expect(want...)
	}
}

func TestLatePacketDoesNotUndoAMove(t *testing.T) {
	w := newWorld(t, Config{})
	local := w.connect(1, natted(1))
	w.deliver(appPacket("push"), at(99, 7), local.Floor)
	w.connect(1, natted(2))
	w.deliver(appPacket("late"), at(99, 7), local.Floor)
	w.deliver(appPacket("push"), at(99, 8), local.Floor)
	w.SendFloor([]LegID{1}, appPacket("idle"))
	w.expect("0s floor 1", "0s floor 1", "0s idle to [127.1.0.99:8]")
}

func TestOldHoldKeepsTheAddresses(t *testing.T) {
	w := newWorld(t, Config{})
	say := w.group(2)
	held, nowhere := client(2), netip.AddrPortFrom(netip.IPv4Unspecified(), 10)
	held.Description = Description{Addresses: Addresses{nowhere, nowhere, nowhere}, Direction: SendOnly}
	if w.connect(2, held) != w.reserve(1, Reservation{}) {
		t.Error("hold moved the leg")
	}
	w.Route(talking(1))
	say(1, "hello")
	w.SendFloor([]LegID{2}, appPacket("busy"))
	w.expect("0s started 1", "0s busy to [127.1.0.2:12]")
}

func TestFloorOnTheRTCPPortGetsNoReports(t *testing.T) {
	w := newWorld(t, Config{})
	w.group(2)
	p := client(3)
	p.Description.Floor = p.Description.RTCP
	local := w.connect(3, p)
	w.Route(talking(1))
	w.deliver([]byte("\x80\xc9\x00\x01ssrc"), at(1, 11), local.RTCP)
	w.deliver(appPacket("push"), at(3, 11), local.Floor)
	w.expect("0s  to [127.1.0.2:11]", "0s floor 3")
}

func TestSDPCannotNameTheRelay(t *testing.T) {
	w := newWorld(t, Config{})
	say := w.group(1)
	own := w.reserve(1, Reservation{})
	local := w.connect(2, Peer{Description: Description{Addresses: own}, Source: own.Audio.Addr()})
	w.deliver(rtpPacket(""), own.Audio, local.Audio)
	w.Route(talking(1))
	say(1, "hello")
	w.expect("0s started 1")
}

func TestOtherIPVersionIsRefused(t *testing.T) {
	w := newWorld(t, Config{Address: netip.IPv6Loopback()})
	if _, err := w.Connect(1, client(1)); !errors.Is(err, ErrUnreachable) || len(w.ports) != 0 {
		t.Errorf("got %v, with %d sockets", err, len(w.ports))
	}
}

func TestNoPacketFollowsRoute(t *testing.T) {
	w := newWorld(t, Config{})
	w.mute = true
	s, _ := w.relay.Open("quiet", Format{Codec: pcma}, Events{})
	w.Session = s
	say := w.group(2)
	var done atomic.Bool
	var talker sync.WaitGroup
	defer talker.Wait()
	defer done.Store(true)
	talker.Go(func() {
		for !done.Load() {
			say(1, "on and on")
			runtime.Gosched()
		}
	})
	for range 200 {
		before := w.relay.Stats()
		w.Route(talking(1))
		for w.relay.Stats().Relayed == before.Relayed {
			runtime.Gosched()
		}
		w.Route(Route{})
		before = w.relay.Stats()
		for w.relay.Stats().Dropped == before.Dropped {
			runtime.Gosched()
		}
		if w.relay.Stats().Relayed != before.Relayed {
			t.Fatal("a packet went by the old route")
		}
	}
}

// FuzzReceive holds that nothing from a leg without the floor is passed on.
func FuzzReceive(f *testing.F) {
	f.Add(rtpPacket("hello"))
	f.Add(append([]byte("\x80\xc9\x00\x01ssrc"), appPacket("push")...))
	f.Add([]byte("\x91\x08seqtimssrccsrc\xbe\xde\x00\x01\x10x\x00\x00hello"))
	f.Fuzz(func(t *testing.T, packet []byte) {
		w := newWorld(t, Config{})
		w.group(2)
		w.Route(talking(1))
		for _, n := range []int{1, 2} {
			w.log = nil
			for k, port := range w.reserve(1, Reservation{}).byKind() {
				w.deliver(append([]byte(nil), packet...), at(n, uint16(10+k)), port)
			}
		}
		if log := strings.Join(w.log, "\n"); strings.Contains(log, " to [") {
			t.Fatal(log)
		}
	})
}

func BenchmarkConnect(b *testing.B) {
	for _, size := range []int{100, 1000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			w := newWorld(b, Config{})
			for b.Loop() {
				w.Session, _ = w.relay.Open("big", Format{Codec: pcma}, Events{})
				w.Route(talking(1))
				w.group(size)
				w.Close()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*size), "ns/leg")
		})
	}
}

// BenchmarkMemory gives the heap and stack that an idle leg holds, on the system's sockets.
func BenchmarkMemory(b *testing.B) {
	inUse := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc + m.StackInuse)
	}
	for name, peer := range map[string]func(int) Peer{"shared ports": client, "own ports": natted} {
		b.Run(name, func(b *testing.B) {
			const legs = 1000
			var total float64
			for b.Loop() {
				before := inUse()
				relay, err := NewRelay(Config{})
				if err != nil {
					b.Fatal(err)
				}
				w := &world{TB: b}
				w.Session, _ = relay.Open("big", Format{Codec: pcma}, Events{})
				for i := range legs {
					w.connect(LegID(i), peer(i))
				}
				total += inUse() - before
				relay.Close()
			}
			b.ReportMetric(total/float64(b.N*legs), "B/leg")
		})
	}
}

func TestSilenceIsTimedForARouteThatAnswersAFloorPacket(t *testing.T) {
	w := newWorld(t, Config{})
	local := w.connect(1, client(1))
	w.Session.(*session).events.Floor = func(leg LegID, _ []byte) {
		w.Route(Route{Talkers: []Talker{{Leg: leg, Silence: 4 * time.Second}}})
	}
	w.deliver(appPacket("mine"), at(1, 12), local.Floor)
	w.clock.Run(time.Minute)
	w.expect("4s silent 1")
}
