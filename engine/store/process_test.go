//go:build unix

package store

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

const childDir = "MCPTT_TEST_STORE_DIR"

// child prepares to run the current test again in a process of its own.
func child(t *testing.T, dir string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
	// Under the race detector, a process would otherwise sleep for a second before it exits.
	cmd.Env = append(os.Environ(), childDir+"="+dir, "GORACE=atexit_sleep_ms=0")
	return cmd
}

func TestKillLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	if dir := os.Getenv(childDir); dir != "" {
		count(t, open(t, dir))
		return
	}
	dir := t.TempDir()
	for round := range 10 {
		cmd := child(t, dir)
		out, err := cmd.StdoutPipe()
		must(t, err)
		must(t, cmd.Start())
		acknowledged := 0
		for n, lines := 0, bufio.NewScanner(out); lines.Scan(); n++ {
			acknowledged, err = strconv.Atoi(lines.Text())
			must(t, err)
			if n == 0 && round == 0 {
				if _, err := Open(dir); !errors.Is(err, ErrLocked) {
					t.Errorf("while the child has the file: %v", err)
				}
			}
			if n == 37*round {
				must(t, cmd.Process.Kill())
			}
		}
		if err := cmd.Wait(); cmd.ProcessState.Exited() {
			t.Fatalf("the child ended by itself: %v", err)
		}
		s := open(t, dir)
		got := load(t, s)
		must(t, s.Close())
		if n, _ := strconv.Atoi(string(got["a"])); n < acknowledged || n == 0 || string(got["a"]) != string(got["z"]) {
			t.Fatalf("%d was acknowledged; a is %s and z is %s", acknowledged, got["a"], got["z"])
		}
	}
}

// count writes rising numbers, many at a time, and prints each one that is acknowledged.
func count(t *testing.T, s *Store) {
	n, _ := strconv.Atoi(string(load(t, s)["a"]))
	window := make(chan bool, 32)
	for range 1_000_000 {
		n++
		text := []byte(strconv.Itoa(n))
		window <- true
		s.Write(content{"a": text, fmt.Sprint("m", n%200): make([]byte, 500), "z": text}, func(err error) {
			if err == nil {
				fmt.Printf("%s\n", text)
			}
			<-window
		})
	}
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	dir := os.Getenv(childDir)
	if dir == "" { // the limit holds for a whole process
		if out, err := child(t, t.TempDir()).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	var free syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &free))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 5000, Max: free.Max}))
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "cannot be created") {
		t.Fatalf("with no room for a file: %v", err)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Fatalf("left behind: %v", left)
	}

	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: free.Max}))
	s := open(t, dir)
	want := content{"kept": {1}}
	must(t, writeAndWait(s, want))
	large := content{"kept": nil, "large": make([]byte, 2<<20)}
	if err := writeAndWait(s, large); err == nil || !strings.Contains(err.Error(), "file too large") {
		t.Fatalf("with no room for a write: %v", err)
	}
	wantContent(t, s, want)
	want["small"] = []byte{2}
	must(t, writeAndWait(s, want))
	must(t, s.Close())

	s = open(t, dir)
	wantContent(t, s, want)
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &free))
	must(t, writeAndWait(s, large))
}

func TestOnlyTheOwnerMayRead(t *testing.T) {
	dir := t.TempDir()
	for range 2 {
		s := open(t, dir)
		info, err := os.Stat(s.file.path)
		must(t, err)
		if info.Mode().Perm() != 0o600 {
			t.Errorf("the mode is %v", info.Mode())
		}
		must(t, s.Close())
		must(t, os.Chmod(s.file.path, 0o644)) // as a restored backup may have
	}
}

func TestTruncatedWhileOpen(t *testing.T) {
	s := open(t, t.TempDir())
	must(t, os.Truncate(s.file.path, int64(2*os.Getpagesize())))
	for _, err := range []error{writeAndWait(s, content{"a": {1}}), s.Load(nil), s.Close()} {
		if !errors.Is(err, ErrDamaged) {
			t.Errorf("got %v", err)
		}
	}
}
