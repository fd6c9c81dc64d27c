//go:build interop

package cluster

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// $MCPTT_EARLIER is the absolute path of an earlier release's command. The nodes begin as that release, are
// upgraded one by one, and are then taken back, so that each release takes calls over from the other.
func TestInteropRollingUpgradeDropsNoCall(t *testing.T) {
	t.Parallel()
	earlier := os.Getenv("MCPTT_EARLIER")
	w := startWorldOf(t, earlier, "service: {private_hang_time: 10m}")
	w.groupCall(fire, emergency)
	group := []*client.Call{w.alice.Current, w.bob.Current, w.carol.Current}
	defer w.alice.chatter(time.Second)()
	w.bob.Connect(client.CallOptions{Users: []calls.ID{id("carol")}}, w.carol.Radio)

	for _, program := range []string{"", earlier} {
		for _, n := range w.nodes {
			owner, stopped := w.owner(fire), time.Now()
			n.Stop()
			if n == owner {
				t.Logf("speech resumed %v after SIGTERM", resumes(t, stopped, n, w.bob, w.carol))
			}
			n.checkAllWasRead()
			n.Program = program
			n.Start()
			for _, r := range w.devices() {
				r.SignIn() // a refresh, of a binding that the other release may have written
			}
			hear(time.Now(), nil, w.bob, w.carol)
			w.owner(fire).awaitPriority(fire, "emergency")
			stillIn(w.bob, w.carol)
			for i, r := range w.devices() {
				if !slices.Contains(r.Calls(), group[i]) {
					t.Fatalf("%s left the group call when %s stopped", r.User(), n.name)
				}
			}
			w.visitEachNode()
		}
	}
	w.carol.Leave()
	w.bob.Ended()
	for _, n := range w.nodes {
		n.checkAllWasRead()
	}
}

// visitEachNode has a device at each node join the call, subscribe, and lose its connection. So every
// node reads the records and the frames that the others write for that.
func (w *world) visitEachNode() {
	w.t.Helper()
	var visitors []*device
	for i, name := range []string{"dave", "erin", "frank"} {
		r := w.newRoamer(name, w.nodes[i], transport.TCP)
		r.Joined()
		hear(time.Now(), nil, r)
		r.watch()
		visitors = append(visitors, r)
	}
	w.etcd.quietRevision() // Release 1 does not try a write again if another node's comes first.
	for _, r := range visitors {
		r.LoseConnection()
	}
	w.etcd.quietRevision()
	for _, r := range visitors {
		r.Reconnect()
		r.Deregister()
		r.OK(client.ForRegistration)
		r.Close()
		for _, at := range w.nodes {
			w.awaitUnbound(r.User(), at)
		}
	}
}

func (n *node) checkAllWasRead() {
	n.t.Helper()
	for line := range strings.Lines(n.Output()) {
		if strings.Contains(line, "cannot be read") || strings.Contains(line, "cannot be restored") {
			n.t.Errorf("%s logged: %s", n.name, line)
		}
	}
}
