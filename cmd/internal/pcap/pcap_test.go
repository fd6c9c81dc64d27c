package pcap

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/isfocus/mcptt/internal/ladder"
)

func packet(from, to string, data []byte) ladder.Packet {
	return ladder.Packet{Time: time.Unix(1000, 5000), From: netip.MustParseAddrPort(from), To: netip.MustParseAddrPort(to), Data: data}
}

func TestOnlyWhatArrivedIsWritten(t *testing.T) {
	lost := packet("127.0.0.1:1", "127.0.0.2:2", nil)
	lost.Fate = "lost"
	var file bytes.Buffer
	err := Write(&file, []ladder.Packet{
		packet("127.0.0.1:1", "127.0.0.2:2", []byte("four")), lost, ladder.NewNote(time.Time{}, "note"), packet("[::1]:3", "[::1]:4", []byte("six")),
	})
	if err != nil {
		t.Fatal(err)
	}
	r, err := pcapgo.NewReader(&file)
	if err != nil {
		t.Fatal(err)
	}
	var got string
	for p := range gopacket.NewPacketSource(r, r.LinkType()).Packets() {
		got += fmt.Sprintf("%d %v %v %s\n", p.Metadata().Timestamp.UnixMicro(), p.NetworkLayer().NetworkFlow(), p.TransportLayer().TransportFlow(), p.TransportLayer().LayerPayload())
	}
	if want := "1000000005 127.0.0.1->127.0.0.2 1->2 four\n1000000005 ::1->::1 3->4 six\n"; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestPacketsThatCannotBeFramed(t *testing.T) {
	for _, p := range []ladder.Packet{{}, packet("127.0.0.1:1", "127.0.0.2:2", make([]byte, maxPayload+1))} {
		if Write(io.Discard, []ladder.Packet{p}) == nil {
			t.Errorf("no error for %d bytes from %v", len(p.Data), p.From)
		}
	}
}
