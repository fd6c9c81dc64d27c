package engine_test

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func TestWhatEachPackageLinks(t *testing.T) {
	const impure = `^net$|^net/|xml|sipgo|opentelemetry`
	const heavy = `etcd|bbolt|cobra|otel/exporters|otel/sdk`
	const aboveBase = `|mcptt/(engine|cmd)|mcptt/internal/(sip|format|security|client|ladder|virtual)`
	for pkg, forbidden := range map[string]string{
		"calls":             impure + aboveBase,
		"floor":             impure + aboveBase,
		"media":             heavy + aboveBase,
		"engine":            heavy + `|sipgo`,
		"engine/signalling": heavy,
		"internal/...":      `mcptt/(engine|cmd)`,
	} {
		out, err := exec.Command("go", "list", "-deps", "github.com/isfocus/mcptt/"+pkg).Output()
		linked := strings.Fields(string(out))
		if err != nil || len(linked) == 0 {
			t.Fatalf("go list -deps %s: %v", pkg, err)
		}
		for _, dependency := range linked {
			if regexp.MustCompile(forbidden).MatchString(dependency) {
				t.Errorf("%s links %s", pkg, dependency)
			}
		}
	}
}
