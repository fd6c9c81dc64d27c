package reference

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Isolated reports whether the test is in a network namespace of its own, where it may bind every address. If not,
// it runs the test in one, and the caller returns. There it first gives each line of setup to ip(8).
func Isolated(t *testing.T, setup ...string) bool {
	t.Helper()
	const mark = "MCPTT_ISOLATED_TEST"
	if os.Getenv(mark) == t.Name() {
		for _, line := range append([]string{"link set lo up"}, setup...) {
			if out, err := exec.Command(Tool(t, "ip"), strings.Fields(line)...).CombinedOutput(); err != nil {
				t.Fatalf("ip %s: %v\n%s", line, err, out)
			}
		}
		return true
	}
	inner := exec.Command(Tool(t, "unshare"), "--map-root-user", "--net", os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=2m")
	inner.Env = append(os.Environ(), mark+"="+t.Name())
	if out, err := inner.CombinedOutput(); err != nil {
		t.Fatalf("in its own network namespace: %v\n%s", err, out)
	}
	return false
}
