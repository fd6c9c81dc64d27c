package ladder

import (
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
)

var update = flag.Bool("update", false, "rewrite the files in testdata")

func host(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, byte(n + 1)}), 0)
}

func message(start, method, fields string, parts ...body.Part) []byte {
	whole := body.Join(parts...)
	return fmt.Appendf(nil, "%s\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1\r\nFrom: <sip:a@example.org>;tag=1\r\nTo: <sip:b@example.org>\r\n"+
		"Call-ID: 1\r\nCSeq: 1 %s\r\n%sContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", start, method, fields, whole.Type, len(whole.Data), whole.Data)
}

func request(method string, parts ...body.Part) []byte {
	return message(method+" sip:mcptt@example.org SIP/2.0", method, "", parts...)
}

// flow is a call among some parties, of whom the second is the server.
func flow(t *testing.T, names ...string) *Ladder {
	o := Options{Title: "An emergency call", Names: map[netip.AddrPort]string{}, Order: names, Brief: true}
	for i, name := range names {
		o.Names[host(i)] = name
	}
	var packets []Packet
	now := time.Unix(0, 0)
	send := func(from, to int, data []byte, fate Fate) {
		now = now.Add(10 * time.Millisecond)
		packets = append(packets, Packet{Time: now, From: netip.AddrPortFrom(host(from).Addr(), 5060), To: host(to), Data: data, Fate: fate})
	}
	mcpt := func(m floor.Message) []byte {
		data, err := m.Marshal()
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	report, err := location.NewReport(location.Point{Latitude: 51.5, Longitude: 1})
	if err != nil {
		t.Fatal(err)
	}
	last := len(names) - 1
	send(0, 1, request("REGISTER", body.Info{AccessToken: body.NewToken("secret")}.Part(), body.Part{Type: body.MIKEY, Data: []byte("secret")}), "")
	send(0, 1, request("INVITE", body.Info{SessionType: body.Prearranged, RequestURI: "sip:fire@example.org", Emergency: body.True}.Part(), report.Part(body.MCPTT)), "")
	send(1, 0, message("SIP/2.0 100 Trying", "INVITE", ""), "")
	send(1, 0, message("SIP/2.0 200 secret", "INVITE", "Warning: 399 x \"111 secret\"\r\n"), "")
	packets = append(packets, NewNote(now, "alice presses"))
	send(0, 1, mcpt(floor.Message{Type: floor.FloorRequest, Priority: new(uint8(5))}), "lost")
	send(1, last, mcpt(floor.Message{Type: floor.FloorTaken, GrantedParty: "sip:alice@example.org", Location: []byte("secret")}), "")
	talk := []byte("\x80\x08\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01speech")
	for _, fate := range []Fate{Delivered, "lost", Delivered} {
		send(0, 1, talk, "")
		send(1, last, talk, fate)
	}
	send(1, 0, mcpt(floor.Message{Type: floor.FloorRevoke, Reject: &floor.Reject{Cause: floor.RevokePreempted}}), "")
	send(0, 1, talk, "")
	send(last, 1, []byte("secret"), "")
	send(1, 0, request("BYE", body.Info{ReleaseReason: "administrator-action"}.Part()), "")
	return New(packets, o)
}

func TestRenderings(t *testing.T) {
	names := []string{"alice", "server", "bob", "carol", "dispatcher", "erin", "frank", "partner", "heidi"}
	for file, got := range map[string]string{
		"three.txt": flow(t, names[:3]...).Text(),
		"eight.txt": flow(t, names[:8]...).Text(),
		"nine.txt":  flow(t, names...).Text(),
		"three.mmd": flow(t, names[:3]...).Mermaid(),
	} {
		path := filepath.Join("testdata", file)
		if *update {
			if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if want, err := os.ReadFile(path); err != nil || got != string(want) || strings.Contains(got, "secret") || strings.Contains(got, "51.5") {
			t.Errorf("%s (%v):\n%s", file, err, got)
		}
	}
}

func TestTextStaysText(t *testing.T) {
	hostile := "<script>\x1b[2J\n;%%" + strings.Repeat("é", 300)
	for n := 2; n <= maxParties; n++ {
		var names []string
		for i := range n {
			names = append(names, fmt.Sprint(i, hostile))
		}
		l := flow(t, names...)
		l.Steps = append(l.Steps, New([]Packet{NewNote(time.Time{}, hostile)}, Options{}).Steps...)
		for line := range strings.SplitSeq(l.Text(), "\n") {
			if len([]rune(line)) > width || strings.ContainsFunc(line, unicode.IsControl) {
				t.Fatalf("%d parties: %q", n, line)
			}
		}
		var page strings.Builder
		if err := WriteHTML(&page, l); err != nil || !strings.Contains(page.String(), "&lt;script&gt;") {
			t.Fatalf("%v: %s", err, &page)
		}
		if all := page.String() + l.Mermaid(); strings.Contains(all, "<script") || strings.Contains(l.Mermaid(), "%%") {
			t.Fatal(all)
		}
	}
}

func FuzzSummarise(f *testing.F) {
	f.Add(request("BYE", body.Info{ReleaseReason: "x"}.Part()))
	f.Add([]byte("\x84\xcc\x00\x02\x00\x00\x00\x01MCPT"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s := Summarise(Packet{Data: data}); s.Head == "" || strings.ContainsFunc(s.String(), unicode.IsControl) {
			t.Errorf("%q", s)
		}
	})
}

func TestAMessageOnAConnectionSaysSo(t *testing.T) {
	steps := New([]Packet{{Kind: SIP, Data: []byte("\r\n\r\n"), TCP: true, Fate: "lost"}}, Options{}).Steps
	if got := steps[0].String(); got != "keep-alive [TCP] (lost)" {
		t.Errorf("got %q", got)
	}
}
