package manual

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	_ "github.com/isfocus/mcptt/engine" // for its table, and those of calls and floor
	"github.com/isfocus/mcptt/internal/base/machine"
)

const (
	root       = "../../../"
	statesPage = root + "docs/states.md"
)

var update = flag.Bool("update", false, "write docs/states.md afresh")

const statesHead = `# States

These are the state machines of call control and floor control. An event that has no arrow in a state changes
nothing. Traces and the debug log report each transition under the names used here. A test takes each arrow away in
turn. Some scenario must then fail, or else the test names another that does.

This page is generated from the tables in the code by ` + "`go test ./cmd/e2e/manual -update`" + `.
`

// sections gives the order of the page, and says what each machine is for.
var sections = []struct{ machine, purpose string }{
	{"group call", "One prearranged or chat call. The caller has its 200 in `unconfirmed` and `established`. In `authorising` it is a user\n" +
		"of another server, which is asked about it. TNG1 runs in `acknowledging`, and has expired in `overdue`."},
	{"floor opening", "When a group call's floor opens: once a caller has its 200, and each constituent on another server has been heard\n" +
		"or 3 s have passed."},
	{"priority", "The in-progress state of a group, which outlives its calls. A private call has one too."},
	{"leg", "One party's dialog, in any kind of call."},
	{"leg media", "A leg's first offer and answer, and its place on the media plane. Floor messages are held in `answering` and\n" +
		"`answer sent`. An invitee's leg starts in `offer sent`. These transitions are not traced."},
	{"private call", "A private or first-to-answer call, or a call that is passed on for another server."},
	{"ambient call", "An ambient listening call. A release by the server closes the microphone first."},
	{"floor arbitration", "The [floor](floor.md) of one call (TS 24.380 6.3.4)."},
	{"floor participant", "The floor's view of one participant (TS 24.380 6.3.5)."},
	{"non-controlling floor", "The floor of a group that is in another server's call."},
	{"non-controlling floor participant", "That floor's view of one participant."},
}

func TestStateDiagramsAreCurrent(t *testing.T) {
	tables := map[string]*machine.Definition{}
	for _, d := range machine.Definitions() {
		tables[d.Name] = d
	}
	var page strings.Builder
	page.WriteString(statesHead)
	for _, s := range sections {
		d := tables[s.machine]
		if d == nil {
			t.Fatalf("no machine is named %q", s.machine)
		}
		delete(tables, s.machine)
		title := strings.ToUpper(s.machine[:1]) + s.machine[1:]
		fmt.Fprintf(&page, "\n## %s\n\n%s\n\n```mermaid\n%s\n```\n", title, s.purpose, strings.TrimSpace(d.Mermaid()))
	}
	for name := range tables {
		t.Errorf("the machine %q has no section", name)
	}

	if *update {
		if err := os.WriteFile(statesPage, []byte(page.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if read(t, statesPage) != page.String() {
		t.Error("docs/states.md is stale: go test ./cmd/e2e/manual -update")
	}
}

// read returns a page with the line ends that it has in the repository.
func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}
