// Package reference gives interoperability tests their outside material and tools.
package reference

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Path returns the path of a file in the reference material, which is in $MCPTT_REFERENCE, or else
// in "shared" beside the checkout. A relative $MCPTT_REFERENCE starts at the checkout.
func Path(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("MCPTT_REFERENCE")
	if dir == "" {
		dir = filepath.Join("..", "shared")
	}
	if !filepath.IsAbs(dir) {
		_, here, _, _ := runtime.Caller(0)
		dir = filepath.Join(filepath.Dir(here), "..", "..", dir)
	}
	path := filepath.Join(dir, filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("reference material is missing; set MCPTT_REFERENCE: %v", err)
	}
	return path
}

// Read returns a file of the reference material.
func Read(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(Path(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Tool returns the path of a program, and fails the test if it is not installed.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		t.Fatalf("%v; make interop installs it", err)
	}
	return path
}
