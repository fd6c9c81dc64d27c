package testbed

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// A Process is a program that a test started. It does not outlive the test.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	output string
	done   chan struct{} // closed when the process has ended
	err    error         // how it ended; set before done is closed
}

// Run starts cmd, and collects what it prints.
func Run(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, output: filepath.Join(t.TempDir(), "output"), done: make(chan struct{})}
	out, err := os.Create(p.output)
	check(t, err)
	defer out.Close()
	cmd.Stdout, cmd.Stderr = out, out
	check(t, cmd.Start())
	go func() {
		p.err = cmd.Wait()
		close(p.done)
	}()
	t.Cleanup(p.Kill)
	return p
}

// PID returns the process ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(s os.Signal) { _ = p.cmd.Process.Signal(s) }

// Kill ends the process as a crash would, and waits until it is gone.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.done
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait returns how the process ended: nil for status 0. It fails the test if that takes longer than limit.
func (p *Process) Wait(limit time.Duration) error {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(limit):
		p.t.Fatalf("%s still runs after %v", filepath.Base(p.cmd.Path), limit)
	}
	return p.err
}

// Output returns what the process has printed so far, on both streams.
func (p *Process) Output() string {
	p.t.Helper()
	data, err := os.ReadFile(p.output)
	if err != nil {
		p.t.Error(err)
	}
	return string(data)
}

// Tail returns the end of a long text, for a failure's message.
func Tail(text string) string {
	const limit = 6000
	return text[max(0, len(text)-limit):]
}
