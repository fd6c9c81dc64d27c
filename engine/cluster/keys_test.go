package cluster

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

func TestPreferredSpreadsAndMovesOnlyTheLeaversShare(t *testing.T) {
	all := map[string]member{"a": {State: serving}, "b": {State: serving}, "c": {State: serving}, "d": {State: joining}}
	fewer := map[string]member{"a": {State: serving}, "b": {State: serving}, "c": {State: leaving}}
	shares := map[string]int{}
	for i := range 3000 {
		session := fmt.Sprint(stored.GroupPrefix, i)
		before, after := preferred(all, session), preferred(fewer, session)
		if shares[before]++; after == "c" || before != "c" && after != before {
			t.Fatalf("%s moves from %s to %s", session, before, after)
		}
	}
	if min(shares["a"], shares["b"], shares["c"]) < 900 || shares["d"] > 0 {
		t.Errorf("the shares are %v", shares)
	}
}

func TestMemberLocal(t *testing.T) {
	at := netip.MustParseAddrPort
	m := member{Tunnel: at("127.0.0.9:7000"), SIP: []transport.Listener{
		{Protocol: transport.UDP, Addr: at("127.0.0.1:5060")},
		{Protocol: transport.UDP, Addr: at("127.0.0.1:5062"), Advertise: at("127.0.0.2:0")},
		{Protocol: transport.TCP, Addr: at("0.0.0.0:5060")},
		{Protocol: transport.TLS, Addr: at("127.0.0.1:5061"), Advertise: at("127.0.0.2:443")},
		{Protocol: transport.TLS, Addr: at("[::1]:5061")},
		{Protocol: transport.UDP, Addr: at("0.0.0.0:5064"), Advertise: at("127.0.0.3:15064")},
	}}
	for flow, want := range map[transport.Flow]string{
		{Protocol: transport.UDP}:                              "127.0.0.1:5060",
		{Protocol: transport.UDP, Local: at("127.0.0.1:5062")}: "127.0.0.2:5062",
		{Protocol: transport.TCP, Local: at("0.0.0.0:5060")}:   "127.0.0.9:5060",
		{Protocol: transport.TLS, Local: at("127.0.0.1:5061")}: "127.0.0.2:443",
		{Protocol: transport.TLS, Remote: at("[::1]:9")}:       "[::1]:5061",
		{Protocol: transport.TCP, Local: at("127.0.0.4:5060")}: "127.0.0.4:5060",
		{Protocol: transport.UDP, Local: at("127.0.0.4:5064")}: "127.0.0.3:15064",
	} {
		if got := m.local(flow); got != at(want) {
			t.Errorf("%v: %v, want %s", flow, got, want)
		}
	}
}

func TestPack(t *testing.T) {
	record := bytes.Repeat([]byte(`{"Leg":"0123456789"}`), 1000)
	packed := []byte(pack(record))
	if got, err := unpack(packed); err != nil || !bytes.Equal(got, record) || len(packed) > len(record)/10 {
		t.Errorf("%d bytes came back from %d: %v", len(got), len(packed), err)
	}
	if _, err := unpack(packed[:len(packed)-1]); err == nil {
		t.Error("a cut record was read")
	}
}

// Nodes of different releases share one etcd, so these may not change.
func TestVersion1(t *testing.T) {
	m := member{State: serving, Tunnel: netip.MustParseAddrPort("127.0.0.1:7000"), Fingerprint: "ab"}
	for _, c := range [][2]string{
		{memberKey("a"), "mcptt/1/shared/member/a"},
		{ownerKey("s"), "mcptt/1/shared/owner/s"},
		{summaryKey("s"), "mcptt/1/shared/summary/s"},
		{recordKey("s"), "mcptt/1/record/s"},
		{string(encode(m)), `{"State":"serving","Tunnel":"127.0.0.1:7000","Fingerprint":"ab","SIP":null}`},
		{string(frame{Kind: kindTaken, Session: "s", Revision: 7}.marshal()), "\x00\x00\x00\x2b" + `{"Kind":"taken","Revision":7,"Session":"s"}`},
		{preferred(map[string]member{"a": m, "b": m, "c": m}, "session/group/sip:fire@example.org"), "a"},
	} {
		if c[0] != c[1] {
			t.Errorf("%q, want %q", c[0], c[1])
		}
	}
}

func TestJoinChecksItsConfig(t *testing.T) {
	local, urls := netip.MustParseAddrPort("127.0.0.1:0"), []string{"http://127.0.0.1:1"}
	for want, config := range map[string]Config{
		"is not a name":    {Name: "a;b", Listen: local, Etcd: urls},
		"cannot reach":     {Name: "a", Etcd: urls},
		"etcd is required": {Name: "a", Listen: local},
		"is negative":      {Name: "a", Listen: local, Etcd: urls, Lease: -1},
	} {
		if _, err := Join(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}
