package documents_test

import (
	"os"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/internal/format/brief"
)

// FuzzBrief holds that a directory takes whatever the brief form gives, and that an error names its file.
func FuzzBrief(f *testing.F) {
	everything, err := os.ReadFile("../../internal/format/brief/testdata/everything.yaml")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(everything)
	f.Add([]byte("groups:\n  a: &a {members: [x]}\n  b: {<<: *a, chat: yes}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		set, err := brief.Parse("f", text, "x.org")
		if err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Fatal(err)
		}
		if _, err := documents.New(set); err != nil {
			t.Fatal(err)
		}
	})
}
