// Package testbed runs the mcptt command as real processes, for tests. Each server has a loopback
// address of its own, so that tests can run side by side:
//
//	func TestMain(m *testing.M) { testbed.Main(m) }
//
//	s := testbed.New(t)
//	s.Configure("groups: {fire: {members: [alice, bob]}}")
//	s.Start()
//
// Package internal/client/radio has the clients to go with it.
package testbed

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Patience is how long a test waits for something that should take moments.
const Patience = 30 * time.Second

var binDir string // set by Main, before any test

// Main runs a package's tests, and then removes the binary that they built.
func Main(m *testing.M) {
	var err error
	binDir, err = os.MkdirTemp("", "mcptt-testbed-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(binDir)
	m.Run()
}

var build = sync.OnceValues(func() (string, error) {
	path := filepath.Join(binDir, "mcptt")
	if out, err := exec.Command("go", "build", "-o", path, "github.com/isfocus/mcptt/cmd/mcptt").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building mcptt: %w\n%s", err, out)
	}
	return path, nil
})

// Binary returns the path of the mcptt command, which is built on first use.
func Binary(t testing.TB) string {
	t.Helper()
	if binDir == "" {
		t.Fatal("TestMain must call testbed.Main")
	}
	path, err := build()
	check(t, err)
	return path
}

var (
	firstAddress = rand.Uint32() // so that test processes keep apart too
	addresses    atomic.Uint32
)

// Address returns a loopback address that no other test has.
func Address() netip.Addr {
	const hosts, networks = 250, 128 * 256
	n := firstAddress%(hosts*networks) + addresses.Add(1)
	network := n / hosts % networks
	return netip.AddrFrom4([4]byte{127, 64 + byte(network>>8), byte(network), 1 + byte(n%hosts)})
}

// Eventually calls try until it returns nil. After Patience, it fails the test with the last error.
func Eventually(t testing.TB, try func() error) {
	t.Helper()
	Within(t, Patience, try)
}

// Within is Eventually with a limit of its own.
func Within(t testing.TB, limit time.Duration, try func() error) {
	t.Helper()
	deadline := time.Now().Add(limit)
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", limit, err)
		}
		time.Sleep(pause)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
