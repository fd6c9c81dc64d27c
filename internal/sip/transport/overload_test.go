package transport

import (
	"runtime"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

func TestOverload(t *testing.T) {
	urgent := func(_ Flow, req *sip.Request) bool { return string(req.Body()) == "help" }
	n := listen(t, UDP, Config{Limits: Limits{Requests: 1}, Urgent: urgent})
	alice := dial(t, UDP, n.addr())
	alice.say(request("INVITE", "first", ""))
	next(t, n.arrivals)

	for range 2 { // nothing absorbs the second copy
		alice.say(request("MESSAGE", "refused", ""))
		in := next(t, n.arrivals)
		Reject(in.tx, Response(in.req, 500, ""))
		alice.hear("500")
	}
	equal(t, "transactions held", n.Stats().Requests+n.Stats().Finished, 1)

	alice.say(request("INVITE", "second", ""))
	next(t, n.arrivals)
	alice.say(request("INVITE", "ordinary", ""))
	equal(t, "Retry-After", valueOf(alice.hear("500"), "Retry-After"), "5")
	for _, id := range []string{"third", "fourth"} {
		alice.say(request("INVITE", id, "help"))
		equal(t, "the urgent request", valueOf(next(t, n.arrivals).req, "Call-ID"), id)
	}
	alice.say(request("INVITE", "fifth", "help"))
	equal(t, "the request past all room", valueOf(alice.hear("500"), "Call-ID"), "fifth")
	equal(t, "requests shed", n.Stats().Shed, 2)
}

func TestALateReaderIgnoresWhomItIsTold(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux says when a datagram came")
	}
	var s *Stack
	var stranger *peer
	lags := make(chan time.Duration, 100)
	s = must(Listen(Config{Listeners: []Listener{{Protocol: UDP, Addr: anyPort}}, Ignore: func(f Flow) bool {
		lags <- s.Stats().Lag
		return f.Remote == stranger.flow().Remote
	}}))
	addr := s.Listeners()[0].Addr
	stranger, alice := dial(t, UDP, addr), dial(t, UDP, addr)
	time.Sleep(4 * Late) // the kernel takes a moment to start stamping
	stranger.say(request("INVITE", "flood", ""))
	alice.say(request("INVITE", "emergency", ""))
	time.Sleep(10 * Late)

	n := serve(t, s)
	equal(t, "the first request", valueOf(next(t, n.arrivals).req, "Call-ID"), "emergency")
	equal(t, "requests shed", n.Stats().Shed, 1)
	equal(t, "the lag shows", max(next(t, lags), next(t, lags)) > Late, true)
	eventually(t, "the lag fades", func() bool { return n.Stats().Lag == 0 })
}
