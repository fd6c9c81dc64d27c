//go:build interop

package dialog_test

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/reference"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const sippCalls = 5

// startSIPp runs a built-in scenario on loopback, and returns a function that waits for its success.
func startSIPp(t *testing.T, args ...string) (wait func()) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	common := []string{"-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-bind_local", "-nostdin", "-m", strconv.Itoa(sippCalls)}
	cmd := exec.CommandContext(ctx, reference.Tool(t, "sipp"), slices.Concat(common, args)...)
	var out bytes.Buffer
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.TempDir(), &out, &out
	equal(t, cmd.Start(), nil)
	return func() {
		if err := cmd.Wait(); err != nil {
			t.Fatalf("sipp: %v\n%s", err, &out)
		}
	}
}

func freePort() netip.AddrPort {
	conn := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer conn.Close()
	return netip.MustParseAddrPort(conn.LocalAddr().String())
}

func TestInteropSIPpCalls(t *testing.T) {
	for protocol, mode := range map[transport.Protocol]string{transport.UDP: "u1", transport.TCP: "t1"} {
		n := listen(t, protocol, func(*dialog.Dialog) {})
		startSIPp(t, "-sn", "uac", "-t", mode, "-p", strconv.Itoa(int(freePort().Port())), n.flow.Remote.String())()
		n.settles(t, sippCalls, dialog.Remote)
	}
}

func TestInteropSIPpAnswers(t *testing.T) {
	n, addr := listen(t, transport.UDP, nil), freePort()
	wait := startSIPp(t, "-sn", "uas", "-p", strconv.Itoa(int(addr.Port())))
	for range sippCalls {
		n.call(transport.Flow{Protocol: transport.UDP, Remote: addr}, func(d *dialog.Dialog) { d.End(none, nil) })
	}
	wait()
	n.settles(t, sippCalls, dialog.Local)
}
