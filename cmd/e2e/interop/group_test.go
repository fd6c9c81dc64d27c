//go:build interop

package interop

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
)

func TestInteropSIPpGroupCall(t *testing.T) {
	t.Parallel()
	for _, w := range []way{{"udp", false}, {"tcp", false}, {"udp", true}, {"tcp", true}} {
		for _, leaver := range []string{"caller", "callee"} {
			t.Run(fmt.Sprint(w, " ", leaver, " leaves"), func(t *testing.T) {
				t.Parallel()
				s := newServer(t)
				at, alice, bob := w.arrange(s, "alice", "bob", "core"), w.user("alice"), w.user("bob")
				s.Configure(`groups: {fire: {members: [%s, %s]}}`, alice, bob)
				s.Start()

				calling := script{at: at["alice"], fields: []string{alice + ";fire@example.org"}, steps: []string{"affiliate", "call-group", "hang-up"}}
				called := script{at: at["bob"], fields: []string{bob + ";fire@example.org"}, steps: []string{"answer", "await-bye"}}
				if leaver == "callee" {
					calling.steps[2], called.steps[1] = "await-bye", "hang-up"
				}
				if w.peer {
					calling.steps[0] = "peer-affiliate"
					w.caller(s, "mcptt-group", script{at: at["core"], fields: called.fields, steps: calling.steps[:1]}).succeeds()
				}
				callee := w.callee(s, called, "affiliate")
				caller := w.caller(s, "mcptt-group", calling)

				caller.succeeds()
				invite := callee.await(received, 0, "INVITE").message
				wantInvitation(t, invite, "prearranged", "sip:"+alice, "sip:"+bob, uri("fire"))
				contains(t, "Via", invite.header("Via"), "SIP/2.0/"+strings.ToUpper(w.transport))
				contains(t, "the Contact of the 200", caller.await(received, 200, "INVITE").header("Contact"), ";isfocus")
				if w.peer {
					equal(t, "the request line", invite.startLine(), "INVITE sip:mcptt@bob.example.org SIP/2.0")
					callee.succeeds()
				}
				callee.await(map[string]string{"caller": sent, "callee": received}[leaver], 200, "BYE")
				s.awaitIdle()
			})
		}
	}
}

func TestInteropSIPpLossLeavesNothing(t *testing.T) {
	t.Parallel()
	const calls = 500
	s, w := newServer(t), way{"udp", true}
	at := w.arrange(s, "callers", "callees")
	var groups, callers, callees []string
	for i := range calls {
		// No timer of the call's own may tidy up after a lost message.
		groups = append(groups, fmt.Sprintf("g%d: {members: [u%[1]d@callers.example.org, u%[1]d@callees.example.org], hang_timer: 1h}", i))
		callers = append(callers, fmt.Sprintf("u%d@callers.example.org;g%[1]d@example.org", i))
		callees = append(callees, fmt.Sprintf("u%d@callees.example.org;g%[1]d@example.org", i))
	}
	s.Configure(`groups: {%s}`, strings.Join(groups, ", "))
	s.Start()
	goroutines, files := s.metric("go_goroutines"), s.metric("process_open_fds")
	w.caller(s, "mcptt-group", script{
		at: at["callers"], fields: append(callees, callers...), steps: []string{"peer-affiliate"}, args: []string{"-r", "500"},
	}).succeeds()

	// SIPp drops 5% of what it sends and of what it receives. A message that comes twice is no failure.
	lossy := []string{"-lost", "5", "-default_behaviors", "none", "-max_retrans", "10"}
	callee := w.callee(s, script{at: at["callees"], fields: callees, steps: []string{"answer", "await-bye", "stay"}, args: lossy})
	caller := w.caller(s, "mcptt-group", script{
		at: at["callers"], fields: callers, steps: []string{"call-group", "hang-up"}, args: append(lossy, "-r", "50", "-l", "500", "-d", "500"),
	})
	caller.succeeds()

	testbed.Within(t, 90*time.Second, func() error {
		if err := s.checkIdle(); err != nil {
			return err
		}
		// A scrape's own connection and goroutines may linger into the next.
		const scrape = 3
		if g, f := s.metric("go_goroutines"), s.metric("process_open_fds"); g > goroutines+scrape || f > files+scrape {
			return fmt.Errorf("%v goroutines and %v files, from %v and %v", g, f, goroutines, files)
		}
		if n := s.metric("mcptt_sip_held", `mcptt_kind="request_out"`); n > 0 {
			return fmt.Errorf("%v requests are still being sent", n)
		}
		return nil
	})
	equal(t, "calls started", s.metric("mcptt_calls_started_total"), calls)
	invited, again := map[string]bool{}, 0
	for _, m := range callee.trace() {
		if id := m.header("Call-ID"); m.direction == received && is(0, "INVITE")(m.message) {
			if invited[id] {
				again++
			}
			invited[id] = true
		}
	}
	equal(t, "invitations", len(invited), calls)
	equal(t, "some were lost and sent again", again > 0, true)
	t.Logf("%d invitations were sent again; goroutines %v, then %v", again, goroutines, s.metric("go_goroutines"))
}
