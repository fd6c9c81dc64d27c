//go:build interop

package body

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/reference"
)

// capturedParts splits the body of a captured SIP message.
func capturedParts(path string) Parts {
	head, data, _ := bytes.Cut(must(os.ReadFile(path)), []byte("\r\n\r\n"))
	var contentType string
	if m := regexp.MustCompile(`(?m)^Content-Type:([^\r]*)`).FindSubmatch(head); m != nil {
		contentType = string(m[1])
	}
	return must(Split(contentType, data))
}

// read returns the value of a part, or its type if this package has no parser for it.
func read(p Part) any {
	switch p.Type {
	case MCPTTInfo:
		return must(ParseInfo(p.Data))
	case PIDF:
		return must(ParsePresence(p.Data))
	case PoCSettings:
		return must(ParseSettings(p.Data))
	case ResourceLists:
		return must(ParseResourceList(p.Data))
	}
	return p.Type
}

func TestInteropCapturedMessages(t *testing.T) {
	const g1 calls.ID = "sip:g1@example.org"
	authorisation := Info{AccessToken: NewToken("placeholder"), ClientID: string(alice)}
	want := map[string][]any{
		"chat-03-INVITE.sip":           {SDP, Info{SessionType: Chat, RequestURI: g1, Alert: False}},
		"group-11-INVITE.sip":          {SDP, Info{SessionType: Prearranged, RequestURI: g1, Alert: False}},
		"emergency-03-INVITE.sip":      {SDP, Info{SessionType: Prearranged, RequestURI: g1, Alert: False, Emergency: True}},
		"imminent-peril-03-INVITE.sip": {SDP, Info{SessionType: Prearranged, RequestURI: g1, Alert: False, ImminentPeril: True}},
		"private-03-INVITE.sip":        {SDP, ResourceList{bob}, Info{SessionType: Private, Alert: False}},
		"incoming-09-200-INVITE.sip":   {SDP, Info{CalledParty: alice}},
		"group-01-REGISTER.sip":        {authorisation},
		"group-03-PUBLISH.sip":         {authorisation, Settings{{ClientID: string(alice), AnswerMode: Automatic}}},
		"group-05-PUBLISH.sip":         {Presence{alice, []Tuple{{string(alice), []Affiliation{{Group: g1}}}}, "p1"}, Info{RequestURI: alice}},
		"group-07-SUBSCRIBE.sip":       {Info{RequestURI: alice}},
		"group-09-MESSAGE.sip":         {MCPTTLocation},
		"third-party-REGISTER.sip":     {SIPMessage},
	}
	for _, path := range must(filepath.Glob(filepath.Join(reference.Path(t, "traffic"), "*", "*.sip"))) {
		name := filepath.Base(path)
		t.Run(name, func(t *testing.T) {
			var got []any
			for _, p := range capturedParts(path) {
				got = append(got, read(p))
			}
			if want[name] != nil || filepath.Base(filepath.Dir(path)) != "live" { // the others need only be readable
				equal(t, got, want[name])
			}
		})
		delete(want, name)
	}
	equal(t, len(want), 0)
}

func TestInteropCapturedBodies(t *testing.T) {
	const client = "urn:uuid:8034b521-39ae-47bd-b7bf-aaa7a6a316ef"
	file := func(name string) []byte { return reference.Read(t, "traffic/"+name) }
	equal(t, must(ParseInfo(file("cims/mcptt-info-bare-text.xml"))),
		Info{SessionType: Prearranged, RequestURI: "tel:+82571900002", CallingUser: "tel:+82571900001", CallingGroup: "tel:+82571910001"})
	equal(t, must(ParsePresence(file("openmcx/affiliation-pidf.xml"))),
		Presence{"sip:alice.mcptt@mcx.test", []Tuple{{client, []Affiliation{{Group: "sip:operations@mcx.test"}}}}, "5b0f7c1e-…-unique"})
	equal(t, must(ParseSettings(file("openmcx/poc-settings.xml"))), Settings{{client, Automatic, Absent, new(uint8(0)), False}})
	equal(t, must(ParseFilter(file("openmcx/subscribe-filter.xml"))), Filter{client})
}

// complaints returns the lines in which xmllint objects to a body.
func complaints(t *testing.T, schema string, b writable) []string {
	cmd := exec.Command(reference.Tool(t, "xmllint"), "--nonet", "--noout", "--schema", schema, "-")
	cmd.Stdin = bytes.NewReader(b.Part().Data)
	out, err := cmd.CombinedOutput()
	if err == nil {
		return nil
	}
	lines := regexp.MustCompile(`(?m)^-:\d+: .*`).FindAllString(string(out), -1)
	if lines == nil {
		t.Fatalf("%v: %s", err, out)
	}
	return lines
}

func TestInteropSchemas(t *testing.T) {
	all := reference.Path(t, "schemas/all.xsd")
	plainID := Presence{alice, []Tuple{{"client1", perUser.Tuples[0].Affiliations}}, "p1"}
	for _, b := range []writable{
		Info{}, fullInfo, must(ParseInfo(extendedInfo)), plainID, Filter{}, Filter{"urn:uuid:1"}, someSettings,
		Info{ReleaseReason: ReleaseReason(calls.SchemaTimerExpiry)}, Info{ReleaseReason: ReleaseReason(calls.NotSelected)},
		Info{ReleaseReason: ReleaseReason(calls.ListenedToCalled)}, Info{ReleaseReason: ReleaseReason(calls.ListenedToCalls)},
		ResourceList{alice, bob}, ResourceList{}, fullConference, partialConference,
	} {
		if lines := complaints(t, all, b); lines != nil {
			t.Errorf("%s\n%q", b.Part().Data, lines)
		}
	}

	// Where the procedures and the schemas disagree we follow the procedures, and in nothing else.
	for cause, bodies := range map[string][]writable{
		"atomic type 'xs:ID'":       {perUser, perGroup},
		"private-call-timer-expiry": {Info{ReleaseReason: ReleaseReason(calls.TimerExpiry)}},
	} {
		for _, b := range bodies {
			lines := complaints(t, all, b)
			if len(lines) == 0 || strings.Count(strings.Join(lines, ""), cause) != len(lines) {
				t.Errorf("%s\n%q", b.Part().Data, lines)
			}
		}
	}
}

func TestInteropFloorRequestSchema(t *testing.T) {
	// As published, the schema gives its root a number of occurrences, and does not compile.
	published := reference.Read(t, "schemas/mcptt-floor-request-24379-rel18.xsd")
	schema := filepath.Join(t.TempDir(), "floor.xsd")
	equal(t, os.WriteFile(schema, regexp.MustCompile(`minOccurs="1"\s+maxOccurs="2"`).ReplaceAll(published, nil), 0o600), nil)
	equal(t, complaints(t, schema, someFloorRequest), nil)
	equal(t, complaints(t, schema, FloorRequest{User: bob, Track: TrackInfo{References: []uint32{0}}}), nil)
}
