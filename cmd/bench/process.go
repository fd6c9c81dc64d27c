//go:build linux

package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

var loopback = netip.MustParseAddr("127.0.0.1")

// A process is a server that lasts until the measure is over.
type process struct {
	name string
	cmd  *exec.Cmd
	addr netip.AddrPort
	in   io.WriteCloser // of a child that takes commands
	out  *bufio.Reader
}

// start runs a server that listens at addr. A child chooses its own, and tells it later.
func (r *run) start(name string, addr netip.AddrPort, cmd *exec.Cmd) (*process, error) {
	logFile, err := os.Create(filepath.Join(r.dir, r.name+"-"+name+".log"))
	if err != nil {
		return nil, err
	}
	defer logFile.Close()
	cmd.Stderr = logFile
	if cmd.Stdout == nil {
		cmd.Stdout = logFile
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	r.onCleanUp(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // with its children
		_ = cmd.Wait()
	})
	return &process{name: name, cmd: cmd, addr: addr}, nil
}

// startChild runs this program in a role, and waits for its address.
func (r *run) startChild(name string, as role, env []string, args ...string) *process {
	cmd := exec.Command(must(os.Executable()), args...)
	for _, v := range os.Environ() {
		if !strings.HasPrefix(v, "OTEL_") { // Nothing is exported but to our own sink.
			cmd.Env = append(cmd.Env, v)
		}
	}
	cmd.Env = append(append(cmd.Env, roleVariable+"="+string(as)), env...)
	in := must(cmd.StdinPipe())
	out := must(cmd.StdoutPipe())
	p := must(r.start(name, netip.AddrPort{}, cmd))
	p.in, p.out = in, bufio.NewReader(out)
	addr := must(p.ask("address"))
	p.addr = must(netip.ParseAddrPort(addr))
	return p
}

func (p *process) ask(command string) (string, error) {
	fmt.Fprintln(p.in, command)
	line, err := p.out.ReadString('\n')
	if err != nil {
		return "", fmt.Errorf("%s has stopped", p.name)
	}
	return strings.TrimSpace(line), nil
}

// cpu returns the time that the process has run, in the kernel too, with all its threads and its
// living children.
func (p *process) cpu() (total time.Duration, err error) {
	entries, err := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		var t unix.Timespec
		if group, _ := syscall.Getpgid(pid); group == p.cmd.Process.Pid && unix.ClockGettime(int32(^pid<<3|2), &t) == nil { // clock_getcpuclockid
			total += time.Duration(t.Nano())
		}
	}
	if err == nil && total == 0 {
		err = fmt.Errorf("%s has stopped", p.name)
	}
	return total, err
}

// spent returns how much a CPU clock advances during some work.
func spent(cpu func() (time.Duration, error), work func() error) (time.Duration, error) {
	before, err := cpu()
	if err != nil {
		return 0, err
	}
	if err := work(); err != nil {
		return 0, err
	}
	after, err := cpu()
	return after - before, err
}

// resident returns the bytes of memory that the process has in RAM, but for its program file.
func (p *process) resident() (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	var kiB float64
	if _, scanErr := fmt.Sscan(rest, &kiB); err != nil || scanErr != nil {
		return 0, fmt.Errorf("%s has stopped", p.name)
	}
	return kiB * 1024, nil
}

// held is resident, once the garbage has been collected and given back.
func (p *process) held() (float64, error) {
	if _, err := p.ask("collect"); err != nil {
		return 0, err
	}
	return p.resident()
}

// freePort returns a UDP port for a server that cannot choose its own.
func freePort() (netip.AddrPort, error) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort(), nil
}

// exchange sends a datagram until the server answers, for ten seconds at most.
func (p *process) exchange(request string) (string, error) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
	if err != nil {
		return "", err
	}
	defer conn.Close()
	buf := make([]byte, 4096)
	for range 50 {
		if _, err := conn.WriteToUDPAddrPort([]byte(request), p.addr); err != nil {
			return "", err
		}
		_ = conn.SetReadDeadline(time.Now().Add(200 * time.Millisecond))
		if n, err := conn.Read(buf); err == nil {
			return string(buf[:n]), nil
		}
	}
	return "", fmt.Errorf("%s does not answer", p.name)
}
