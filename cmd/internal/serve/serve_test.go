package serve

import (
	"fmt"
	"net"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/signalling"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func parse(t *testing.T, text string) *config.Config {
	t.Helper()
	c, err := config.Parse(filepath.Join(t.TempDir(), "mcptt.yaml"), []byte("domain: example.org\nauth: {mode: open, max_devices: 6}\n"+text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestSettingsReachTheLibrary(t *testing.T) {
	c := parse(t, "")
	equal(t, mediaConfig(c.Media).DSCP, 46)
	equal(t, engineConfig(c).Policy, engine.Policy{})

	c = parse(t, `
media: {dscp: 0}
policy: {refuse_mutual_aid: true, dual_floor: true, preempt_priority: 9, evict_lower_priority: true}
limits: {sessions: 1, bindings: 2, connections: 3, requests_in_flight: 4, rate_per_source: 5}`)
	e, s := engineConfig(c), signallingConfig(c, &files{})
	equal(t, mediaConfig(c.Media).DSCP, -1)
	equal(t, e.Policy, engine.Policy{Policy: calls.Policy{RefuseMutualAid: true, EvictLowerPriority: true}, DualFloor: true, PreemptPriority: 9})
	equal(t, e.Limits, engine.Limits{Sessions: 1, Bindings: 2})
	equal(t, s.Limits, signalling.Limits{Connections: 3, RequestsInFlight: 4, RatePerSource: 5})
	equal(t, s.Auth, signalling.Auth{Open: true, MaxDevices: 6})
}

func TestFailedStartHoldsNothing(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	c := parse(t, fmt.Sprintf("state: state\nsip: {listen: udp://127.0.0.1:0}\nadmin: {listen: %s}", taken.Addr()))
	if _, err := Start(c, Options{}); err == nil || !strings.Contains(err.Error(), "admin.listen") {
		t.Fatalf("got %v", err)
	}
	taken.Close()
	n, err := Start(c, Options{}) // it needs the lock on the state file
	if err != nil {
		t.Fatal(err)
	}
	equal(t, n.AdminAddr(), c.Admin.Listen)
	equal(t, n.Shutdown(t.Context()), nil)
	equal(t, n.Close(), nil)
}

func TestShippedConfigurationsAreGood(t *testing.T) {
	for _, file := range []string{"../../../packaging/mcptt.yaml", "../../../testdata/lab/mcptt.yaml"} {
		c, err := config.Load(file)
		if err != nil {
			t.Fatal(err)
		}
		if warnings, err := Check(c); err != nil || len(warnings) > 0 {
			t.Errorf("%s: %v %q", file, err, warnings)
		}
	}
}
