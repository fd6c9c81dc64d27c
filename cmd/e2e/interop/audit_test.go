//go:build interop

package interop

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/isfocus/mcptt/internal/reference"
)

// The two places where a procedure of TS 24.379 asks for what its schema forbids.
const (
	uriAsTupleID = "a URI as a tuple's id"
	timerExpiry  = "private-call-timer-expiry"
)

var schemaExceptions = map[string]*regexp.Regexp{
	uriAsTupleID: regexp.MustCompile(`Element '\{urn:ietf:params:xml:ns:pidf\}tuple', attribute 'id': 'sip:[^']+' is not a valid value of the atomic type 'xs:ID'\.$`),
	timerExpiry:  regexp.MustCompile(`Element '\{urn:3gpp:ns:mcpttInfo:1\.0\}release-reason': \[facet 'enumeration'\] The value 'private-call-timer-expiry' is not an element of the set`),
}

// all.xsd has no schema for these, so they need only be well-formed.
var withoutSchema = []string{
	"application/vnd.3gpp.mcdata-info+xml", "application/vnd.3gpp.mcptt-regroup+xml",
	"application/vnd.3gpp.mcptt-floor-request+xml", "application/vnd.3gpp.mcptt-signed+xml",
}

// An audit checks each message that a server sends: its framing against what MCOP's client needs,
// and its XML with xmllint when the test ends.
type audit struct {
	t  *testing.T
	mu sync.Mutex
	// documents says of each XML body whether it has a schema.
	documents map[string]bool
}

func newAudit(t *testing.T) *audit {
	a := &audit{t: t, documents: map[string]bool{}}
	t.Cleanup(func() { a.lint() })
	return a
}

func (a *audit) add(m message) {
	for _, fault := range framingFaults(m) {
		a.t.Errorf("%s:\n%s", fault, m)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, part := range m.parts() {
		if kind := part.header("Content-Type"); strings.HasSuffix(kind, "+xml") {
			// MCData's location schema is MCPTT's under another name.
			a.documents[strings.ReplaceAll(part.body(), ":mcdataLocationInfo:", ":mcpttLocationInfo:")] = !slices.Contains(withoutSchema, kind)
		}
	}
}

func framingFaults(m message) (faults []string) {
	note := func(fault string, when bool) {
		if when {
			faults = append(faults, fault)
		}
	}
	note("the boundary is quoted", strings.Contains(m.header("Content-Type"), `"`))
	note("a body has no part", m.body() != "" && m.parts() == nil)
	for _, part := range m.parts() {
		note(`a part lacks "Content-Type: "`, !strings.Contains(part.head(), "\r\nContent-Type: "))
		note("a part holds a blank line", strings.Contains(strings.ReplaceAll(part.body(), "\r", ""), "\n\n"))
	}
	if is(0, "INVITE")(m) {
		note("an INVITE lacks <mcptt-request-uri>", !m.has("mcptt-request-uri"))
		note("an INVITE lacks <mcptt-calling-user-id>", !m.has("mcptt-calling-user-id"))
	}
	return faults
}

// lint checks the documents that have come since it last ran, and returns the exceptions among them.
func (a *audit) lint() (exceptions string) {
	a.t.Helper()
	a.mu.Lock()
	defer a.mu.Unlock()
	faults, met := xmllint(a.t, a.documents)
	for _, fault := range faults {
		a.t.Errorf("xmllint: %s", fault)
	}
	clear(a.documents)
	return strings.Join(met, ", ")
}

func xmllint(t *testing.T, documents map[string]bool) (faults, exceptions []string) {
	t.Helper()
	dir, texts := t.TempDir(), map[string]string{}
	files := map[bool][]string{}
	for text, hasSchema := range documents {
		name := fmt.Sprintf("%d.xml", len(texts))
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		texts[name], files[hasSchema] = text, append(files[hasSchema], name)
	}
	met := map[string]bool{}
	for hasSchema, names := range files {
		args := []string{"--nonet", "--noout"}
		if hasSchema {
			args = append(args, "--schema", reference.Path(t, "schemas/all.xsd"))
		}
		cmd := exec.Command(reference.Tool(t, "xmllint"), append(args, names...)...)
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		complaints := 0
		for line := range strings.SplitSeq(string(out), "\n") {
			name, _, _ := strings.Cut(line, ":")
			if texts[name] == "" { // a verdict, or a remark on the schemas
				continue
			}
			complaints++
			if exception := exceptionIn(line); exception != "" {
				met[exception] = true
			} else {
				faults = append(faults, line+"\n"+texts[name])
			}
		}
		if err != nil && complaints == 0 {
			t.Fatalf("xmllint: %v\n%s", err, out)
		}
	}
	return faults, slices.Sorted(maps.Keys(met))
}

func exceptionIn(line string) string {
	for name, pattern := range schemaExceptions {
		if pattern.MatchString(line) {
			return name
		}
	}
	return ""
}

func TestInteropAuditFindsFaults(t *testing.T) {
	t.Parallel()
	const info = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>%s</mcptt-Params></mcpttinfo>`
	faults, _ := xmllint(t, map[string]bool{
		fmt.Sprintf(info, `<session-type>chat</session-type>`):                       true,
		fmt.Sprintf(info, `<anyExt><release-reason>other</release-reason></anyExt>`): true,
		`<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:a@example.org">` +
			`<tuple id="1"><status/></tuple></presence>`: true,
		`<a:unbound/>`: false,
	})
	equal(t, "faulty documents", len(faults), 3)

	invite := captured(t, "group-11-INVITE.sip") // which names no calling user
	spoilt := invite.with("boundary=", `boundary="`, "t=0 0\r\n", "t=0 0\r\n\r\n", "Content-Type: application/sdp", "content-type:application/sdp")
	equal(t, "faults of framing", len(framingFaults(spoilt)), 4)
}
