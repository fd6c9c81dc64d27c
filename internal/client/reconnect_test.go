package client

import (
	"cmp"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/internal/virtual"
)

// A follower stands in front of the scripted server. It shows the server one flow, whichever the client is on.
type follower struct {
	*virtual.Stack
	w     *world
	flow  transport.Flow // of the last request
	wire  []string       // the methods that have come
	agent transport.Handler
}

func (f *follower) Serve(h transport.Handler) { f.agent = h }

func (f *follower) Request(to transport.Flow, req *sip.Request, on func(*sip.Response)) transport.ClientTx {
	return f.Stack.Request(cmp.Or(f.flow, to), req, on)
}

func (f *follower) Ack(to transport.Flow, ack *sip.Request) { f.Stack.Ack(cmp.Or(f.flow, to), ack) }

type followerHandler struct{ *follower }

func (h followerHandler) Request(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	h.flow, h.wire = from, append(h.wire, string(req.Method))
	h.agent.Request(h.Flow(h.w.addr), req, tx)
}

func (followerHandler) Closed(transport.Flow) {}

// came returns the methods since the last call.
func (f *follower) came() string {
	f.w.run()
	all := strings.Join(f.wire, " ")
	f.wire = nil
	return all
}

// inCall returns a registered client's established call.
func inCall(t *testing.T, cfg Config) (*world, *Call) {
	w := newWorld(t, cfg)
	w.Register()
	expect(w, Final(ForRegistration))
	call := w.established(MediaOptions{})
	w.front.came()
	return w, call
}

func TestRequestsWaitForTheNewRegistration(t *testing.T) {
	w, call := inCall(t, Config{Reconnect: true})
	first := w.requests[0]
	w.stack.Disconnect()
	call.HangUp() // it meets the closing connection
	w.Affiliate(nil)
	expect[Disconnected](w, nil)
	w.Alert(fire, Priority{Alert: body.True})
	w.front.came()
	w.clock.Run(firstBackOff)
	w.equal("what came", w.front.came(), "REGISTER BYE MESSAGE")
	w.equal("the BYE was answered", expect[HungUp](w, nil).Answered, true)
	again := w.requests[2]
	w.equal("Call-ID", header.Get(again, "Call-ID"), header.Get(first, "Call-ID"))
	w.equal("CSeq", header.Get(again, "CSeq"), "2 REGISTER")
}

func TestAWaitingRequestIsGivenUp(t *testing.T) {
	w, _ := inCall(t, Config{Reconnect: true})
	w.Suspend()
	w.Alert(fire, Priority{Alert: body.True})
	unsent := must(w.Call(CallOptions{Group: fire}))
	w.run()
	unsent.HangUp()
	expect[HungUp](w, nil)
	w.clock.Run(holdTime)
	w.equal("status", expect(w, Final(ForAlert)).Status, 503)
	w.Reregister()
	w.equal("what came", w.front.came(), "REGISTER")
}

func TestBackOff(t *testing.T) {
	w, call := inCall(t, Config{Reconnect: true})
	var times []time.Duration
	w.respond = func(in *dialog.Incoming) {
		times = append(times, w.clock.Elapsed())
		switch len(times) {
		case 6:
			in.Respond(500, dialog.Content{Headers: []sip.Header{header.New("Retry-After", "60")}})
		case 7:
			in.Respond(200, dialog.Content{})
		default:
			in.Respond(503, dialog.Content{})
		}
	}
	last := w.clock.Elapsed()
	w.stack.Disconnect()
	w.clock.Run(5 * time.Minute)
	w.equal("attempts", len(times), 7)
	for i, bounds := range [][2]float64{{0.5, 1}, {1, 2}, {2, 4}, {4, 8}, {4, 8}, {4, 8}, {64, 68}} {
		if wait := (times[i] - last).Seconds(); wait < bounds[0] || wait > bounds[1]+0.01 {
			t.Errorf("attempt %d came after %v s, want %v", i+1, wait, bounds)
		}
		last = times[i]
	}
	w.equal("calls", w.Calls(), []*Call{call})
}

func TestAConnectionThatClosesBehindThe200IsMadeAgain(t *testing.T) {
	w, _ := inCall(t, Config{Reconnect: true})
	w.respond = func(in *dialog.Incoming) {
		in.Respond(200, dialog.Content{})
		if len(w.requests) == 3 {
			w.stack.Disconnect()
		}
	}
	w.stack.Disconnect()
	w.clock.Run(time.Minute)
	w.equal("what came", w.front.came(), "REGISTER REGISTER")
}

func TestARequestOnTheNextConnectionGetsTheSameAnswer(t *testing.T) {
	w, _ := inCall(t, Config{Reconnect: true})
	var sent []byte
	w.network.Sent = func(p virtual.Packet) {
		if strings.HasPrefix(string(p.Data), "MESSAGE") {
			sent = p.Data
		}
	}
	w.messageClient()
	expect[Message](w, nil)
	w.stack.Disconnect()
	w.clock.Run(2 * firstBackOff)

	copied, _ := must(transport.Parse(sent)).(*sip.Request)
	w.front.Request(transport.Flow{}, copied, w.Answered)
	w.run()
	w.equal("responses", len(w.responses), 2)
	w.equal("the second", header.Get(w.responses[1], "To"), header.Get(w.responses[0], "To"))
	_, twice := Take[Message](&w.inbox, nil)
	w.equal("it was taken twice", twice, false)
}

func TestMove(t *testing.T) {
	for _, noReinvite := range []bool{false, true} {
		w, call := inCall(t, Config{NoReinvite: noReinvite})
		host := w.network.Host(netip.MustParseAddr("127.0.0.9"))
		w.cfg.UDP = virtual.UDP{Host: host}
		w.equal("moving", w.own.Move(host, 5060), nil)
		w.Move(host.Addr())
		w.Reregister()
		w.equal("open at the old address", expect[Moved](w, nil).Call == call && w.host.OpenPorts() == 0, true)
		var described []byte
		if noReinvite {
			w.equal("what came", w.front.came(), "REGISTER")
			w.leg.Post(func() {
				w.equal("change", w.leg.Change(dialog.Change{
					Build: func() (dialog.Content, bool) { return w.Describe(), true }, Done: w.Answered,
				}), nil)
			})
			w.run()
			described = w.responses[0].Body()
		} else {
			w.equal("what came", w.front.came(), "REGISTER INVITE ACK")
			described = w.last().Body()
		}
		w.equal("the SDP has the new host", strings.Contains(string(described), "c=IN IP4 127.0.0.9"), true)
	}
}

func TestALargeRequestFallsBackOnUDP(t *testing.T) {
	w := newWorld(t, Config{LargeByTCP: true})
	large := []body.Part{{Type: "text/plain", Data: make([]byte, maxDatagram)}}
	for _, c := range []struct {
		parts   []body.Part
		accepts bool
		want    transport.Protocol
	}{{nil, true, transport.UDP}, {large, false, transport.UDP}, {large, true, transport.TCP}} {
		w.stack.Accepts = c.accepts
		w.Message(c.parts)
		w.equal("status", expect(w, Final(ForMessage)).Status, 200)
		w.equal("protocol", w.front.flow.Protocol, c.want)
	}
}

func TestABareRefreshHasItsBodyAgainAfterARefusal(t *testing.T) {
	w := newWorld(t, Config{KnownBy: ByClientID, BareRefresh: true})
	var bodies []bool
	for _, status := range []int{200, 403, 200, 200} {
		w.respond = func(in *dialog.Incoming) { in.Respond(status, dialog.Content{}) }
		w.Register()
		w.run()
		bodies = append(bodies, len(w.last().Body()) > 0)
	}
	w.equal("which had a body", bodies, []bool{true, false, true, false})
}

func TestAnOlderLegEndsOnlyIfTheServerHasLostIt(t *testing.T) {
	for status, want := range map[int]int{0: 2, 481: 1} {
		w := newWorld(t, Config{})
		w.changeStatus = status
		for range 2 {
			w.inviteClient(body.Info{SessionType: body.Prearranged, CallingGroup: fire})
			w.run()
		}
		w.equal("calls", len(w.Calls()), want)
		w.equal("the newest", w.Calls()[want-1].CallID(), w.leg.CallID())
	}
}

func TestAProbeIsAnswered(t *testing.T) {
	w, _ := inCall(t, Config{Reconnect: true})
	w.equal("sending", w.ua.Send(sip.OPTIONS, w.toClient(dialog.Content{}), w.Answered), nil)
	w.run()
	w.equal("status", w.status(), 200)
}
