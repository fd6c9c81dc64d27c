package planted

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/engine/sim/internal/explore"
	"github.com/isfocus/mcptt/engine/sim/internal/judge"
	"github.com/isfocus/mcptt/engine/sim/internal/scenario"
)

const (
	// seeds is how many the explorer has to find each fault.
	seeds = 1000
	// variable names the one fault that is active in a process. All are in one build.
	variable = "MCPTT_PLANTED"
	root     = "../../../.."
)

var plant = flag.Bool("plant", false, "build the server with its planted faults, and explore it")

// A fault replaces some text that stands once in a file. In the new text, FAULT is true while the fault is active.
type fault struct {
	name     string
	breaks   judge.Invariant
	file     string
	old, new string
}

// TestFaultsMatchTheSource is quick, so a change to the server that outdates a fault is noticed at once.
func TestFaultsMatchTheSource(t *testing.T) { faultySource(t) }

func TestExplorerFindsEachFault(t *testing.T) {
	if name := os.Getenv(variable); name != "" {
		search(t, name)
		return
	}
	if !*plant {
		t.Skip("this compiles the server again: run make planted")
	}
	binary := build(t)
	for _, f := range faults {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			cmd := exec.CommandContext(t.Context(), binary, "-test.run=^TestExplorerFindsEachFault$")
			cmd.Env = append(os.Environ(), variable+"="+f.name)
			out, err := cmd.CombinedOutput()
			if err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
			t.Log(strings.TrimSuffix(string(out), "\nPASS\n"))
		})
	}
}

// search runs in the faulty build. A seed that breaks some other invariant does not count.
func search(t *testing.T, name string) {
	var want judge.Invariant
	for _, f := range faults {
		if f.name == name {
			want = f.breaks
		}
	}
	for seed := uint64(1); seed <= seeds; seed++ {
		err := explore.Play(seed, scenario.Options{}).Err
		if v, ok := errors.AsType[*judge.Violation](err); ok && v.Invariant == want {
			fmt.Printf("seed %d: %s\n", seed, v.Detail)
			return
		}
	}
	t.Fatalf("none of %d seeds breaks %q", seeds, want)
}

// build compiles this test again, over the faulty source.
func build(t *testing.T) string {
	dir, replaced := t.TempDir(), map[string]string{}
	write := func(name string, data []byte) string {
		name = filepath.Join(dir, name)
		if err := os.WriteFile(name, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return name
	}
	for path, text := range faultySource(t) {
		replaced[path] = write(strconv.Itoa(len(replaced))+".go", []byte(text))
	}
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": replaced})
	if err != nil {
		t.Fatal(err)
	}
	binary := filepath.Join(dir, "faulty.test")
	cmd := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-overlay", write("overlay.json", overlay), "-o", binary, ".")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return binary
}

// faultySource returns the text of each file that the faults change or add, by its absolute path.
func faultySource(t *testing.T) map[string]string {
	files := map[string]string{}
	for _, f := range faults {
		path, err := filepath.Abs(filepath.Join(root, f.file))
		if err != nil {
			t.Fatal(err)
		}
		if files[path] == "" {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatalf("%s: %v", f.name, err)
			}
			files[path] = string(text)
		}
		if n := strings.Count(files[path], f.old); n != 1 {
			t.Fatalf("%s: %s has %q %d times, and must have it once", f.name, f.file, f.old, n)
		}
		active := fmt.Sprintf("(plantedFault == %q)", f.name)
		files[path] = strings.Replace(files[path], f.old, strings.ReplaceAll(f.new, "FAULT", active), 1)
		parsed, err := parser.ParseFile(token.NewFileSet(), path, files[path], 0)
		if err != nil {
			t.Fatalf("%s: %v", f.name, err)
		}
		files[filepath.Join(filepath.Dir(path), "planted.go")] = fmt.Sprintf(
			"package %s\n\nimport \"os\"\n\nvar plantedFault = os.Getenv(%q)\n", parsed.Name, variable)
	}
	return files
}
