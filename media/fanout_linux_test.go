package media_test

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/isfocus/mcptt/media"
)

const (
	groupSize      = 50
	packetInterval = 20 * time.Millisecond
	packetSize     = 12 + 33 // AMR-WB at 12.65 kbit/s
	serverVariable = "MCPTT_FANOUT_SERVER"
)

var loopback = netip.MustParseAddr("127.0.0.1")

// BenchmarkFanOut compares the relay's CPU time with that of a bare loop that receives one packet
// and sends 50 with sendmmsg. Each is a process of its own, and they get their packets by turns, 50
// a second each, so that a busy machine slows both alike. One iteration is one packet for each:
//
//	go test ./media -run '^$' -bench FanOut -benchtime 1500x
func BenchmarkFanOut(b *testing.B) {
	fds, group := make([]int, 1+groupSize), make([]netip.AddrPort, 1+groupSize) // the talker first
	for i := range fds {
		fds[i], group[i] = bindRaw(b)
	}
	servers := []*server{startServer(b, "bare", group), startServer(b, "relay", group)}
	packet := make([]byte, packetSize)
	packet[0], packet[1] = 0x80, 96
	var delivered [2]int
	drain := func() {
		buf := make([]byte, 2*packetSize)
		for _, fd := range fds[1:] {
			for {
				if n, _, _ := unix.Recvfrom(fd, buf, unix.MSG_DONTWAIT); n != packetSize {
					break
				}
				delivered[buf[packetSize-1]]++
			}
		}
	}

	tick := time.NewTicker(packetInterval / 2)
	defer tick.Stop()
	before := []float64{servers[0].ask(b), servers[1].ask(b)}
	sent := 0
	for b.Loop() {
		for i, s := range servers {
			<-tick.C
			packet[packetSize-1] = byte(i)
			check(b, unix.Sendto(fds[0], packet, 0, &unix.SockaddrInet4{Addr: loopback.As4(), Port: s.port}))
		}
		if sent++; sent%25 == 0 {
			time.Sleep(packetInterval / 10)
			drain()
		}
	}
	time.Sleep(10 * packetInterval)
	drain()

	var cost [2]float64
	for i, s := range servers {
		if delivered[i] != sent*groupSize {
			b.Fatalf("%s delivered %d packets of %d", s.name, delivered[i], sent*groupSize)
		}
		cost[i] = (s.ask(b) - before[i]) / float64(delivered[i])
		b.ReportMetric(cost[i], s.name+"-cpu-ns/packet")
	}
	b.ReportMetric(cost[1]/cost[0], "relay/bare")
	b.ReportMetric(0, "ns/op")
}

// server is a process that runs TestFanOutServer.
type server struct {
	name string
	port int
	in   *json.Encoder
	out  *bufio.Reader
}

func startServer(b *testing.B, name string, group []netip.AddrPort) *server {
	cmd := exec.Command(os.Args[0], "-test.run=^TestFanOutServer$")
	cmd.Env, cmd.Stderr = append(os.Environ(), serverVariable+"="+name), os.Stderr
	if name == "bare" { // Its loop never yields, and the runtime must not ask it to.
		cmd.Env = append(cmd.Env, "GODEBUG=asyncpreemptoff=1", "GOGC=off", "GOMAXPROCS=2")
	}
	in, err := cmd.StdinPipe()
	check(b, err)
	out, err := cmd.StdoutPipe()
	check(b, err)
	check(b, cmd.Start())
	b.Cleanup(func() {
		in.Close()
		check(b, cmd.Wait())
	})
	s := &server{name: name, in: json.NewEncoder(in), out: bufio.NewReader(out)}
	check(b, s.in.Encode(group))
	_, err = fmt.Fscanln(s.out, &s.port)
	check(b, err)
	return s
}

// ask returns the nanoseconds of CPU that the server has used, in the kernel too.
func (s *server) ask(b *testing.B) (cpu float64) {
	check(b, s.in.Encode(nil))
	_, err := fmt.Fscanln(s.out, &cpu)
	check(b, err)
	return cpu
}

// TestFanOutServer is a server of BenchmarkFanOut. It reads the group and prints its port, and then
// prints its CPU time for each further line.
func TestFanOutServer(t *testing.T) {
	serve := map[string]func(*testing.T, []netip.AddrPort) (uint16, int32){"bare": serveBare, "relay": serveRelay}[os.Getenv(serverVariable)]
	if serve == nil {
		t.Skip("only BenchmarkFanOut runs this")
	}
	in := json.NewDecoder(os.Stdin)
	var group []netip.AddrPort
	check(t, in.Decode(&group))
	port, cpuClock := serve(t, group)
	fmt.Println(port)
	for in.Decode(new(struct{})) == nil {
		var cpu unix.Timespec
		check(t, unix.ClockGettime(cpuClock, &cpu))
		fmt.Println(cpu.Nano())
	}
}

func serveRelay(t *testing.T, group []netip.AddrPort) (port uint16, cpuClock int32) {
	relay, err := media.NewRelay(media.Config{})
	check(t, err)
	session, err := relay.Open("benchmark", media.Format{Codec: media.Codec{PayloadType: 96}}, media.Events{})
	check(t, err)
	var local media.Addresses
	for i, addr := range group {
		d := media.Description{Addresses: media.Addresses{Audio: addr}}
		local, err = session.Connect(media.LegID(i), media.Peer{Description: d, PayloadType: 96, Source: loopback})
		check(t, err)
	}
	session.Route(media.Route{Talkers: []media.Talker{{Leg: 0, Silence: 4 * time.Second}}, Everyone: true})
	return local.Audio.Port(), unix.CLOCK_PROCESS_CPUTIME_ID
}

// serveBare shares no code with the relay: a blocking socket, and messages made up beforehand. Only
// its own thread's time counts, so it costs what it would in C. Counting Go's runtime, which polls
// a thread that is in a system call, would flatter the relay.
func serveBare(t *testing.T, group []netip.AddrPort) (port uint16, cpuClock int32) {
	fd, addr := bindRaw(t)
	buf := make([]byte, 2048)
	payload := &unix.Iovec{Base: &buf[0]}
	messages := make([]struct {
		unix.Msghdr
		_ uint32
	}, groupSize)
	for i, to := range group[1:] {
		name := &unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: to.Addr().As4()}
		name.Port = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, to.Port()))
		messages[i].Msghdr = unix.Msghdr{Name: (*byte)(unsafe.Pointer(name)), Namelen: unix.SizeofSockaddrInet4, Iov: payload, Iovlen: 1}
	}
	var thread atomic.Int32
	go func() {
		runtime.LockOSThread()
		thread.Store(int32(unix.Gettid()))
		for {
			n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&buf[0])), uintptr(len(buf)))
			if errno == 0 { // The benchmark counts what arrives.
				payload.SetLen(int(n))
				_, _, _ = unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), groupSize, 0, 0, 0)
			}
		}
	}()
	for thread.Load() == 0 {
		runtime.Gosched()
	}
	return addr.Port(), ^thread.Load()<<3 | 6 // as pthread_getcpuclockid makes it
}

// bindRaw returns a socket that Go does not poll, so that a sender pays for no wake-up.
func bindRaw(tb testing.TB) (int, netip.AddrPort) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	check(tb, err)
	tb.Cleanup(func() { unix.Close(fd) })
	check(tb, unix.Bind(fd, &unix.SockaddrInet4{Addr: loopback.As4()}))
	name, err := unix.Getsockname(fd)
	check(tb, err)
	return fd, netip.AddrPortFrom(loopback, uint16(name.(*unix.SockaddrInet4).Port))
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
