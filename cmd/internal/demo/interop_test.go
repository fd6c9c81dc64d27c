//go:build interop

package demo

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/cmd/internal/pcap"
	"github.com/isfocus/mcptt/internal/reference"
)

func TestInteropWiresharkReadsEachCapture(t *testing.T) {
	for _, name := range Names() {
		t.Run(name, func(t *testing.T) {
			packets, err := Run(t.Context(), name, io.Discard)
			if err != nil {
				t.Fatal(err)
			}
			var capture bytes.Buffer
			if err := pcap.Write(&capture, packets); err != nil {
				t.Fatal(err)
			}
			file := filepath.Join(t.TempDir(), "demo.pcap")
			if err := os.WriteFile(file, capture.Bytes(), 0o600); err != nil {
				t.Fatal(err)
			}
			// A free port may be one that Wireshark knows for another protocol, so content comes first.
			out, err := exec.Command(reference.Tool(t, "tshark"), "-n", "-r", file, "-o", "udp.try_heuristic_first:TRUE",
				"-T", "fields", "-e", "frame.protocols", "-e", "rtcp.app.name", "-e", "_ws.malformed").Output()
			if err != nil {
				t.Fatal(err)
			}
			text := string(out)
			sip, rtp, floor := strings.Count(text, "udp:sip"), strings.Count(text, "udp:rtp"), strings.Count(text, "\tMCPT")
			if sip+rtp+floor != len(packets) || strings.Contains(text, "alformed") || name != "location" && (rtp == 0 || floor == 0) {
				t.Errorf("of %d packets, %d are SIP, %d RTP and %d floor control:\n%s", len(packets), sip, rtp, floor, text)
			}
		})
	}
}
