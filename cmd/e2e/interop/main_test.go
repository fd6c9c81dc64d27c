//go:build interop

package interop

import (
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "6") // the tests mostly wait; the command line still overrides it
	testbed.Main(m)
}

// A server is a testbed's, with a check on all that it is seen to send.
type server struct {
	*testbed.Server
	t     *testing.T
	audit *audit
}

func newServer(t *testing.T) *server { return audited(t, testbed.New(t)) }

func audited(t *testing.T, s *testbed.Server) *server { return &server{s, t, newAudit(t)} }

// metric returns a metric that must exist.
func (s *server) metric(name string, labels ...string) float64 {
	s.t.Helper()
	value, found := s.Metrics().Sum(name, labels...)
	if !found {
		s.t.Fatalf("/metrics has no %s%v", name, labels)
	}
	return value
}

// checkIdle reports what the server still holds of its calls.
func (s *server) checkIdle() error {
	m := s.Metrics()
	for _, series := range [][]string{
		{"mcptt_calls_active"}, {"mcptt_legs_active"}, {"mcptt_media_ports"},
		{"mcptt_sip_held", `mcptt_kind="dialog"`}, {"mcptt_sip_held", `mcptt_kind="request_in"`},
	} {
		if n, found := m.Sum(series[0], series[1:]...); n != 0 || !found {
			return fmt.Errorf("%v is %v (found: %v), want 0", series, n, found)
		}
	}
	if calls := s.Calls(); len(calls) > 0 {
		return fmt.Errorf("calls are left: %v", calls)
	}
	return nil
}

func (s *server) awaitIdle() {
	s.t.Helper()
	testbed.Eventually(s.t, s.checkIdle)
}

// wantCall checks the one call in progress.
func (s *server) wantCall(want testbed.Call) {
	s.t.Helper()
	calls := s.Calls()
	if len(calls) != 1 {
		s.t.Fatalf("calls: %v, want one", calls)
	}
	want.ID = calls[0].ID
	equal(s.t, "the call", calls[0], want)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, what, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%s: %q lacks %q", what, got, want)
	}
}

func uri(user string) string { return "sip:" + user + "@example.org" }
