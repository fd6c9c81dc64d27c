//go:build linux

package main

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"strconv"
	"strings"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/daemon"
	"github.com/isfocus/mcptt/cmd/internal/serve"
	"github.com/isfocus/mcptt/cmd/internal/telemetry"
)

// A role is the kind of server that a child is. The child finds it in roleVariable.
type role string

const (
	asMCPTT  role = "mcptt"
	asEcho   role = "echo"   // sends each packet back
	asFanOut role = "fanout" // sends each packet to all the listeners with one sendmmsg

	roleVariable = "MCPTT_BENCH_ROLE"
)

// bareEnvironment keeps the runtime from interrupting a loop that never yields.
var bareEnvironment = []string{"GODEBUG=asyncpreemptoff=1", "GOGC=off", "GOMAXPROCS=2"}

// child is a server. It answers each line of its input with one line, and ends with the input.
func child(as role, args []string) (err error) {
	var addr netip.AddrPort
	var thread atomic.Int32 // of a bare loop
	if as == asMCPTT {
		addr, err = serveMCPTT(args[0])
	} else {
		addr, err = serveBare(as, args, &thread)
	}
	for in := bufio.NewScanner(os.Stdin); err == nil && in.Scan(); {
		answer := ""
		switch command, file, _ := strings.Cut(in.Text(), " "); command {
		case "address":
			answer = addr.String()
		case "thread-cpu":
			var t unix.Timespec
			err = unix.ClockGettime(^thread.Load()<<3|6, &t) // pthread_getcpuclockid
			answer = strconv.FormatInt(t.Nano(), 10) + "ns"
		case "pin":
			err = pin()
		case "collect":
			runtime.GC() // Pools are emptied by the second collection.
			debug.FreeOSMemory()
		case "profile-cpu":
			err = create(file, func(f *os.File) error { return pprof.StartCPUProfile(f) })
		case "profile-heap":
			pprof.StopCPUProfile()
			runtime.GC()
			err = create(file, func(f *os.File) error { return errors.Join(pprof.WriteHeapProfile(f), f.Close()) })
		default:
			err = fmt.Errorf("unknown command %q", command)
		}
		if err == nil {
			fmt.Println(answer)
		}
	}
	return err
}

func create(file string, write func(*os.File) error) error {
	f, err := os.Create(file)
	if err != nil {
		return err
	}
	return write(f)
}

// pin keeps every thread to the last of the cores that the process may use.
func pin() error {
	var allowed, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return err
	}
	for cpu, seen := 0, 0; seen < allowed.Count(); cpu++ {
		if allowed.IsSet(cpu) {
			seen++
			one.Zero()
			one.Set(cpu)
		}
	}
	threads, err := os.ReadDir("/proc/self/task")
	for _, t := range threads {
		tid, _ := strconv.Atoi(t.Name())
		err = errors.Join(err, unix.SchedSetaffinity(tid, &one))
	}
	return err
}

func serveMCPTT(file string) (netip.AddrPort, error) {
	c, err := config.Load(file)
	if err != nil {
		return netip.AddrPort{}, err
	}
	providers, err := telemetry.Start(context.Background(), "bench")
	if err != nil {
		return netip.AddrPort{}, err
	}
	daemon.KeepHeadroom()
	log, _ := daemon.NewLogger(os.Stderr, slog.LevelInfo, daemon.Text)
	node, err := serve.Start(c, serve.Options{
		Logger:         log,
		TracerProvider: providers.Tracer, MeterProvider: providers.Meter, Metrics: providers.Metrics,
	})
	if err != nil {
		return netip.AddrPort{}, err
	}
	return node.Endpoints()[0].Addr, nil
}

// serveBare is the least that a server can do, as it would be in C: one thread blocks on one
// socket, and has its messages made up beforehand.
func serveBare(as role, listeners []string, thread *atomic.Int32) (netip.AddrPort, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return netip.AddrPort{}, err
	}
	if err := unix.Bind(fd, &unix.SockaddrInet4{Addr: loopback.As4()}); err != nil {
		return netip.AddrPort{}, err
	}
	bound, err := unix.Getsockname(fd)
	if err != nil {
		return netip.AddrPort{}, err
	}
	buf, source, sourceSize := make([]byte, 2048), new(unix.RawSockaddrInet4), new(uint32(unix.SizeofSockaddrInet4))
	var names []*unix.RawSockaddrInet4
	if as == asEcho {
		names = append(names, source)
	}
	for _, text := range listeners {
		to := netip.MustParseAddrPort(text)
		port := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, to.Port()))
		names = append(names, &unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: to.Addr().As4(), Port: port})
	}
	payload := &unix.Iovec{Base: &buf[0]}
	messages := make([]struct {
		unix.Msghdr
		_ uint32
	}, len(names))
	for i, name := range names {
		messages[i].Msghdr = unix.Msghdr{Name: (*byte)(unsafe.Pointer(name)), Namelen: unix.SizeofSockaddrInet4, Iov: payload, Iovlen: 1}
	}
	go func() {
		runtime.LockOSThread()
		thread.Store(int32(unix.Gettid()))
		for {
			n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&buf[0])), uintptr(len(buf)), 0,
				uintptr(unsafe.Pointer(source)), uintptr(unsafe.Pointer(sourceSize)))
			if errno == 0 { // The measure counts what arrives.
				payload.SetLen(int(n))
				_, _, _ = unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
			}
		}
	}()
	for thread.Load() == 0 {
		runtime.Gosched()
	}
	return netip.AddrPortFrom(loopback, uint16(bound.(*unix.SockaddrInet4).Port)), nil
}
