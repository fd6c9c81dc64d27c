//go:build interop

package crash

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/engine/store"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/reference"
)

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func refuses(t *testing.T, p *testbed.Process, words ...string) {
	t.Helper()
	if p.Wait(testbed.Patience) == nil {
		t.Error("the exit status is 0")
	}
	t.Log(p.Output())
	for _, word := range words {
		if !strings.Contains(p.Output(), word) {
			t.Errorf("the error does not say %q", word)
		}
	}
}

func TestInteropBadFileIsRefusedAndKept(t *testing.T) {
	edit := func(change func([]byte) []byte) func(*testing.T, string) {
		return func(t *testing.T, path string) { must(t, os.WriteFile(path, change(read(t, path)), 0o600)) }
	}
	record := func(key, value string) func(*testing.T, string) {
		return func(t *testing.T, path string) {
			s, err := store.Open(filepath.Dir(path))
			must(t, err)
			s.Write(map[string][]byte{key: []byte(value)}, nil)
			must(t, s.Close())
		}
	}
	for name, c := range map[string]struct {
		spoil func(t *testing.T, path string)
		says  []string
	}{
		"newer": {func(t *testing.T, path string) {
			db, err := bolt.Open(path, 0o600, nil)
			must(t, err)
			must(t, db.Update(func(tx *bolt.Tx) error { return tx.Bucket([]byte("format")).Put([]byte("version"), []byte("2")) }))
			must(t, db.Close())
		}, []string{"state.db", "newer release", "format 2"}},
		"locked": {func(t *testing.T, path string) {
			s, err := store.Open(filepath.Dir(path))
			must(t, err)
			t.Cleanup(func() { s.Close() })
		}, []string{"state.db", "in use by another process"}},
		"empty":             {edit(func([]byte) []byte { return nil }), []string{"state.db", "damaged"}},
		"cut short":         {edit(func(b []byte) []byte { return b[:2*os.Getpagesize()+100] }), []string{"state.db", "damaged"}},
		"a byte changed":    {edit(func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("sip:fire"), []byte("sip:hire")) }), []string{"state.db", "damaged"}},
		"unknown record":    {record("zone/1", "{}"), []string{"zone/1", "does not know"}},
		"unreadable record": {record("session/call/1", "{"), []string{"restoring state", "session/call/1"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newServer(t, station)
			s.Start()
			signIn(t, s, "alice", "fire")
			s.Kill()
			c.spoil(t, stateFile(s))
			before := read(t, stateFile(s))
			s.Launch()
			refuses(t, s.Process, c.says...)
			if !bytes.Equal(read(t, stateFile(s)), before) {
				t.Error("the file has changed")
			}
		})
	}
}

// A limit on the size of its files stands in for a full disk.
func TestInteropFullDisk(t *testing.T) {
	t.Parallel()
	s := newServer(t, station)
	serveWithin := func(size int) {
		s.Process = testbed.Run(t, exec.Command(reference.Tool(t, "prlimit"), fmt.Sprint("--fsize=", size), testbed.Binary(t), "serve", "--config", s.Config))
	}
	serveWithin(1000)
	refuses(t, s.Process, "state.db", "cannot be created", "file too large")
	if left, _ := os.ReadDir(filepath.Dir(stateFile(s))); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}

	s.Start()
	alice, bob := signIn(t, s, "alice", "ems"), signIn(t, s, "bob", "ems")
	s.Stop()
	before := read(t, stateFile(s))
	serveWithin(1000)
	logs := func(text string) {
		testbed.Eventually(t, func() error { return differ("logged "+text, strings.Contains(s.Output(), text), true) })
	}
	logs("msg=ready")
	alice.Affiliate(ids("ems", "fire"))
	must(t, differ("the status", alice.Final(client.ForAffiliation).Status, 500))
	logs("state could not be stored")
	logs("file too large")
	if n := s.Metrics()["mcptt_store_errors_total"]; n == 0 {
		t.Error("no error was counted")
	}
	alice.Connect(client.CallOptions{Group: id("ems")}, bob) // calls do without the disk
	alice.Speak(bob)
	s.Kill()
	if !bytes.Equal(read(t, stateFile(s)), before) {
		t.Error("the file has changed")
	}
	s.Start()
	must(t, differ(affiliation, look(s)[fact{affiliation, id("alice")}], join(ids("ems"))))
}
