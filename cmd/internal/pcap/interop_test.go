//go:build interop

package pcap

import (
	"bytes"
	"os/exec"
	"testing"

	"github.com/isfocus/mcptt/internal/ladder"
	"github.com/isfocus/mcptt/internal/reference"
)

func TestInteropTsharkDecodesACall(t *testing.T) {
	invite := reference.Read(t, "traffic/mcop/group-11-INVITE.sip")
	var file bytes.Buffer
	err := Write(&file, []ladder.Packet{
		packet("127.0.0.2:5071", "127.0.0.1:41000", invite),
		packet("127.0.0.2:32406", "127.0.0.1:20002", reference.Read(t, "traffic/mcop/group-26-request.bin")),
		packet("127.0.0.2:40874", "127.0.0.1:20000", []byte("\x80\x08\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01\xd5\xd5")),
		packet("[::1]:5071", "[::1]:5060", reference.Read(t, "traffic/mcop/group-32-BYE.sip")),
	})
	if err != nil {
		t.Fatal(err)
	}
	tshark := exec.Command(reference.Tool(t, "tshark"), "-r", "-", "-o", "udp.check_checksum:TRUE", "-Y", "udp.checksum.status == 1 && !_ws.malformed",
		"-T", "fields", "-e", "sip.Method", "-e", "rtcp.app.name", "-e", "rtp.p_type")
	tshark.Stdin = &file
	got, err := tshark.Output()
	if want := "INVITE\t\t\n\tMCPT\t\n\t\t8\nBYE\t\t\n"; err != nil || string(got) != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}
