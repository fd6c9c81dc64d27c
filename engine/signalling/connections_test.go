package signalling_test

import (
	"strings"
	"testing"

	"github.com/isfocus/mcptt/engine/signalling"
)

// Each close races with the binding, and with so many some come first.
func TestADeviceThatClosesBehindItsRegisterIsUnreachable(t *testing.T) {
	users := []string{"alice", "bob", "carol", "dave", "erin", "frank"}
	for range 5 {
		w := start(t, setup{transport: signalling.TCP})
		for i, user := range users {
			conn := socket(t, signalling.TCP, w.endpoint.Addr)
			register := rawRequest("REGISTER", "TCP", conn.LocalAddr(), i, "", "")
			must(conn.Write([]byte(strings.ReplaceAll(register, "carol", user))))
			ok(t, conn.Close())
		}
		eventually(t, "unreachable devices", func() int64 { return w.metric("mcptt.sip.held", "unreachable_device") }, int64(len(users)))
	}
}
