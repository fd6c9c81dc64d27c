package engine_test

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestWhatEachPackageLinks(t *testing.T) {
	const impure = `^net$|^net/|xml|sipgo|opentelemetry`
	for pkg, forbidden := range map[string]string{
		"calls":             impure,
		"floor":             impure,
		"engine":            `etcd|bbolt|cobra|otel/exporters|otel/sdk`,
		"engine/signalling": `etcd|bbolt|cobra|otel/exporters|otel/sdk`,
	} {
		path := "github.com/isfocus/mcptt/" + pkg
		out, err := exec.Command("go", "list", "-deps", path).Output()
		linked := strings.Fields(string(out))
		if err != nil || !slices.Contains(linked, path) {
			t.Fatalf("go list -deps %s: %v", path, err)
		}
		for _, dependency := range linked {
			if regexp.MustCompile(forbidden).MatchString(dependency) {
				t.Errorf("%s links %s", pkg, dependency)
			}
		}
	}
}
