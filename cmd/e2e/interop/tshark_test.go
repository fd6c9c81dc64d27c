//go:build interop

package interop

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/reference"
)

func TestInteropTsharkDecodesACall(t *testing.T) {
	t.Parallel()
	capture := filepath.Join(t.TempDir(), "call.pcap")
	demo := testbed.Run(t, exec.Command(testbed.Binary(t), "demo", "--pcap", capture))
	if err := demo.Wait(2 * testbed.Patience); err != nil {
		t.Fatalf("mcptt demo: %v\n%s", err, demo.Output())
	}
	// An ephemeral port may be one that Wireshark knows for another protocol, so content decides first.
	out, err := exec.Command(reference.Tool(t, "tshark"), "-n", "-r", capture, "-o", "udp.try_heuristic_first:TRUE", "-T", "fields",
		"-e", "frame.protocols", "-e", "_ws.malformed", "-e", "_ws.expert.message", "-e", "sip.CSeq.method",
		"-e", "rtcp.app.name", "-e", "rtcp.app.subtype").Output()
	if err != nil {
		t.Fatalf("tshark: %v", err)
	}
	seen := map[string]int{}
	for line := range strings.Lines(string(out)) {
		f := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		protocols, malformed, remark, method, name, kind := f[0], f[1], f[2], f[3], f[4], f[5]
		_, above, _ := strings.Cut(protocols, ":udp:")
		if top, _, _ := strings.Cut(above, ":"); malformed != "" || remark != "" || top != "sip" && top != "rtp" && top != "rtcp" {
			t.Errorf("tshark does not decode a packet cleanly: %s", line)
		}
		for _, what := range append(strings.Split(above, ":"), method, name+" "+kind) {
			seen[what]++
		}
	}
	for _, what := range []string{"REGISTER", "PUBLISH", "INVITE", "ACK", "BYE", "sdp", "xml", "rtp"} {
		equal(t, "tshark found "+what, seen[what] > 0, true)
	}
	for name, kinds := range map[string][2]string{
		"Request": {"0", "16"}, "Granted": {"1", "17"}, "Taken": {"2", "18"}, "Release": {"4", "20"}, "Idle": {"5", "21"},
	} {
		equal(t, "tshark found Floor "+name, seen["MCPT "+kinds[0]]+seen["MCPT "+kinds[1]] > 0, true)
	}
}
