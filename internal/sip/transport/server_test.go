package transport

import (
	"bytes"
	"log/slog"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
)

// everyServer runs a test against our own sockets and against a host's.
func everyServer(t *testing.T, test func(*testing.T, *node, *peer)) {
	t.Parallel()
	for _, p := range []Protocol{UDP, TCP} {
		for name, start := range map[string]func(testing.TB, Protocol, Config) *node{"own": listen, "mounted": mount} {
			t.Run(name+" "+string(p), func(t *testing.T) {
				t.Parallel()
				n := start(t, p, Config{})
				test(t, n, dial(t, p, n.addr()))
			})
		}
	}
}

func TestLargeMessagesFollowTheFlowNotTheVia(t *testing.T) {
	everyServer(t, func(t *testing.T, n *node, alice *peer) {
		large := strings.Repeat("x", 8000)
		alice.say(request("INVITE", "1", large))
		in := next(t, n.arrivals)
		equal(t, "the body", string(in.req.Body()), large)
		equal(t, "From", valueOf(in.req, "From"), "<sip:alice@mcptt.invalid> ; tag=a")
		ok := Response(in.req, 200, "")
		ok.SetBody([]byte(large))
		for range 2 {
			equal(t, "Respond", in.tx.Respond(ok), true)
			res := alice.hear("200")
			equal(t, "the body", string(res.Body()), large)
			equal(t, "Via", res.Via().Value(), "SIP/2.0/UDP 127.0.0.9:9;branch=z9hG4bK1;received=127.0.0.1")
		}
		equal(t, "a failure after the 200", in.respond(486), false)
		alice.say(request("ACK", "1", ""))
		equal(t, "the ACK's transaction", next(t, n.arrivals).tx, nil)

		// alice's socket takes only what comes from the listener's port.
		_, responses := n.ask(in.from, request("BYE", "2", large))
		alice.say(answer(alice.hearRequest("BYE"), 200, "a"))
		equal(t, "the answer to BYE", next(t, responses).StatusCode, 200)
	})
}

func TestNo200AfterCancel(t *testing.T) {
	everyServer(t, func(t *testing.T, n *node, alice *peer) {
		alice.say(request("INVITE", "1", ""))
		in := next(t, n.arrivals)
		cancelled := make(chan bool, 2)
		in.tx.OnCancel(func() { cancelled <- true })
		in.respond(180)
		alice.say(request("CANCEL", "1", ""))
		equal(t, "what the 200 answers", alice.hear("200").CSeq().MethodName, sip.CANCEL)
		equal(t, "the 487's tag", tagOf(valueOf(alice.hear("487"), "To")), "us")
		next(t, cancelled)
		equal(t, "Respond", in.respond(200), false)
		alice.hearNo("200")
		in.tx.OnCancel(func() { cancelled <- true })
		equal(t, "calls of a late OnCancel", len(cancelled), 1)
	})
}

func TestFailureIsRepeatedUntilItsAck(t *testing.T) {
	t.Parallel()
	n := listen(t, UDP, Config{})
	alice := dial(t, UDP, n.addr())
	alice.say(request("INVITE", "1", ""))
	alice.hear("100")
	next(t, n.arrivals).respond(486)
	alice.hear("486")
	alice.hear("486")
	alice.say(request("ACK", "1", ""))
	alice.say(request("INVITE", "1", ""))
	alice.say(request("OPTIONS", "2", ""))
	in := next(t, n.arrivals)
	equal(t, "the next request", in.req.Method, sip.OPTIONS)
	in.respond(200)
	alice.hear("200")
	alice.hearNo("486")
	alice.say(request("OPTIONS", "2", ""))
	alice.hear("200")
	equal(t, "requests handled again", len(n.arrivals), 0)

	alice.say(request("MESSAGE", "never-answered", ""))
	next(t, n.arrivals)
	eventually(t, "all is forgotten", func() bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		return len(n.servers)+n.requests+n.finished.weight == 0
	})
}

func TestRequestsKeepTheirOrder(t *testing.T) {
	for _, p := range []Protocol{UDP, TCP} {
		n := listen(t, p, Config{})
		alice := dial(t, p, n.addr())
		for i := range 100 {
			alice.say(request("MESSAGE", strconv.Itoa(i), ""))
		}
		for i := range 100 {
			equal(t, "the next Call-ID", next(t, n.arrivals).req.CallID().Value(), strconv.Itoa(i))
		}
	}
}

func TestAnotherAddressMatchesNoTransaction(t *testing.T) {
	n := listen(t, UDP, Config{})
	alice, other := dial(t, UDP, n.addr()), dial(t, UDP, n.addr())
	alice.say(request("INVITE", "1", ""))
	in := next(t, n.arrivals)
	other.say(request("CANCEL", "1", ""))
	other.hear("481")
	other.say(request("INVITE", "1", ""))
	equal(t, "the copy's source", next(t, n.arrivals).from.Remote, other.flow().Remote)
	equal(t, "Respond", in.respond(200), true)
	alice.hear("200")
}

func TestPanicCostsOneRequest(t *testing.T) {
	everyServer(t, func(t *testing.T, n *node, alice *peer) {
		alice.say(request("INFO", "1", ""))
		alice.hear("500")
		alice.say(request("OPTIONS", "2", ""))
		next(t, n.arrivals)
		equal(t, "panics", n.Stats().Panics, 1)
	})
}

func TestSourcesAreRememberedWithinTheLimit(t *testing.T) {
	n := listen(t, UDP, Config{Limits: Limits{Finished: 5}})
	for range 50 {
		dial(t, UDP, n.addr()).say(request("INVITE", "1", ""))
		next(t, n.arrivals).respond(404)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.servers) == 0 || len(n.servers) > 5 {
		t.Errorf("%d transactions are held, want 1 to 5", len(n.servers))
	}
}

func TestBadInputIsAnsweredAndNotLogged(t *testing.T) {
	for _, p := range []Protocol{UDP, TCP} {
		var log bytes.Buffer
		n := listen(t, p, Config{Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))})
		alice := dial(t, p, n.addr())
		good := request("MESSAGE", "1", "secret")
		alice.say(strings.Replace(good, "From:", "secret\r\nFrom:", 1))
		equal(t, "the Call-ID", alice.hear("400 Bad Request: malformed header name").CallID().Value(), "1")
		alice.say(strings.Replace(good, "sip:fire@mcptt.invalid SIP", "secret uri SIP", 1))
		alice.hear("400 Bad Request: malformed start line")
		alice.say(strings.Replace(good, " SIP/2.0\r\n", " SIP/7.0\r\n", 1))
		alice.hear("505")
		if p == UDP {
			alice.say("\r\n\r\n")
			alice.say("secret")
		} else {
			alice.say(request("MESSAGE", "2", strings.Repeat("secret", 20000)))
			alice.hear("513")
		}
		alice.say(good)
		equal(t, "the good body", string(next(t, n.arrivals).req.Body()), "secret")
		equal(t, "malformed messages", n.Stats().Malformed, 4)
		equal(t, "Close's error", n.Close(), nil)
		if text := log.String(); strings.Contains(text, "secret") || !strings.Contains(text, "malformed header name") {
			t.Errorf("the log should have the causes alone:\n%s", text)
		}
	}
}

func TestFinishedTransactionKeepsNoPartOfItsRequest(t *testing.T) {
	const count, padding = 50, 25_000
	n := listen(t, UDP, Config{})
	bob, long := dial(t, UDP, n.addr()), strings.Repeat("x", padding)
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	before := heap()
	for i := range count {
		start, rest, _ := strings.Cut(request("INVITE", strconv.Itoa(i), ""), "\r\nTo:")
		to, rest, _ := strings.Cut(rest, "\r\n")
		bob.say(start + "\r\nTo:" + to + ";tag=x;pad=" + long + "\r\nSubject: " + long + "\r\n" + rest)
		in := next(t, n.arrivals)
		in.tx.Respond(Response(in.req, 200, ""))
	}
	if each := (heap() - before) / count; each > padding/4 {
		t.Errorf("each keeps %d bytes", each)
	}
}
