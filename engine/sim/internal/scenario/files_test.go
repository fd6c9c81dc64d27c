package scenario

import (
	"crypto/sha256"
	"fmt"
	"hash"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/virtual"
)

const folder = "../../../../testdata/scenarios"

func scenarioFiles(t *testing.T) (paths []string) {
	err := filepath.WalkDir(folder, func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".scenario") {
			paths = append(paths, filepath.ToSlash(path))
		}
		return err
	})
	if err != nil || len(paths) == 0 {
		t.Fatalf("%d files: %v", len(paths), err)
	}
	return paths
}

// TestScenarios plays each scenario twice, and compares every packet of the two runs.
func TestScenarios(t *testing.T) {
	for _, path := range scenarioFiles(t) {
		if testing.Short() && !strings.HasPrefix(path, folder+"/basic/") { // which use every verb
			continue
		}
		t.Run(strings.TrimSuffix(strings.TrimPrefix(path, folder+"/"), ".scenario"), func(t *testing.T) {
			t.Parallel()
			all, err := Load(path)
			if err != nil {
				t.Fatal(err)
			}
			for _, s := range all {
				t.Run(s.Name, func(t *testing.T) {
					if first, second := fingerprint(t, s), fingerprint(t, s); !slices.Equal(first.Sum(nil), second.Sum(nil)) {
						t.Error("two runs differ")
					}
				})
			}
		})
	}
}

func fingerprint(t *testing.T, s Scenario) hash.Hash {
	sum := sha256.New()
	flow, err := Play(s, Options{Record: true, Hooks: world.Hooks{Packet: func(p virtual.Packet) {
		fmt.Fprintf(sum, "%d %v %v %s %s", p.Time.UnixNano(), p.From, p.To, p.Fate, p.Data)
	}}})
	if err != nil {
		t.Fatalf("%v\nFor the call flow: mcptt sim '%s'", err, strings.TrimPrefix(s.Title(), "../../../../"))
	}
	fmt.Fprint(sum, flow.List())
	return sum
}
