package cluster

import (
	"bytes"
	"context"
	"log/slog"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A rig is a node without etcd, whose signalling server wants every request handled at node "owner".
type rig struct {
	*Node
	requests chan *inbound
}

type server struct {
	sipwiring.Server
	transport.Handler
	requests chan *inbound
}

func (server) Target(_ context.Context, _ transport.Flow, req *sip.Request) sipwiring.Target {
	if req.Method == sip.CANCEL {
		return sipwiring.Target{Unknown: true}
	}
	return sipwiring.Target{Node: "owner"}
}
func (server) MayHaveOwner(m sip.RequestMethod) bool                  { return m == sip.INVITE || m == sip.MESSAGE }
func (server) Admit(transport.Flow, *sip.Request) (int, []sip.Header) { return 0, nil }
func (server) Rehome(string)                                          {}
func (s server) Request(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	s.requests <- &inbound{flow: from, req: req, tx: tx}
}

func newRig(t *testing.T, name string) rig {
	n, err := newNode(Config{Name: name, Listen: netip.MustParseAddrPort("127.0.0.1:0"), Etcd: []string{"unused"}, Lease: time.Hour})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { n.Close() })
	s := server{requests: make(chan *inbound, 100)}
	n.sip, n.handler, n.self.State = s, s, serving
	n.spawn(n.accept)
	return rig{n, s.requests}
}

// knows makes some nodes the only other members.
func (r rig) knows(others ...rig) {
	r.mu.Lock()
	clear(r.members)
	for _, o := range others {
		r.members[o.name] = o.self
	}
	r.mu.Unlock()
	r.reconcilePeers()
}

func newPair(t *testing.T) (near, owner rig) {
	near, owner = newRig(t, "edge"), newRig(t, "owner")
	near.knows(owner)
	owner.knows(near)
	return near, owner
}

func next[T any](t *testing.T, c chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(30 * time.Second):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

type clientSide struct {
	responses chan *sip.Response
	cancels   chan func()
}

func (c clientSide) Respond(res *sip.Response) bool { c.responses <- res; return true }
func (c clientSide) OnCancel(f func())              { c.cancels <- f }

var clientFlow = transport.Flow{Protocol: transport.UDP, Remote: netip.MustParseAddrPort("127.0.0.1:5070")}

func (r rig) gets(req *sip.Request) clientSide {
	c := clientSide{make(chan *sip.Response, 10), make(chan func(), 10)}
	edge{r.Node}.Request(clientFlow, req, c)
	return c
}

func TestRequestsOfADialogKeepTheirOrder(t *testing.T) {
	near, owner := newPair(t)
	near.gets(request(t, sip.INVITE, "")) // which takes the slow way
	methods := []sip.RequestMethod{sip.PRACK, sip.INFO, sip.UPDATE, sip.BYE}
	for _, m := range methods {
		near.gets(request(t, m, ";tag=2"))
	}
	for _, want := range append([]sip.RequestMethod{sip.INVITE}, methods...) {
		if in := next(t, owner.requests); in.req.Method != want || in.flow.Node != "edge" || in.flow.Remote != clientFlow.Remote {
			t.Fatalf("%s on %v, want %s", in.req.Method, in.flow, want)
		}
	}
}

func TestInviteMayWaitLongForItsAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, at := &Node{name: "owner", ctx: t.Context(), fence: newSendFence(time.Hour), log: slog.New(slog.DiscardHandler)}, &link{ctx: t.Context()}
		n.sip, n.changed = server{}, make(chan struct{})
		n.dialogs.queues = map[dialogID][]func(){}
		n.handler = server{requests: make(chan *inbound, 1)}
		p, invite := &peer{link: at}, request(t, sip.INVITE, "")
		timedOut := false
		p.forwarded.add(1, &inbound{req: invite}, func() { timedOut = true })
		if err := n.onRequest(p, frame{ID: 1}.withRequest(invite)); err != nil {
			t.Fatal(err)
		}
		for _, q := range at.queue { // the node is its own edge
			f, _ := readFrame(bytes.NewReader(q.data))
			if err := onResponse(p, f); err != nil {
				t.Fatal(err)
			}
		}
		if time.Sleep(time.Minute); timedOut || p.served.waiting() != 1 {
			t.Error("the INVITE was given up on")
		}
	})
}

func TestCancelReachesTheOwner(t *testing.T) {
	near, owner := newPair(t)
	c := near.gets(request(t, sip.INVITE, ""))
	in, cancelled := next(t, owner.requests), make(chan bool, 1)
	in.tx.OnCancel(func() { cancelled <- true })
	next(t, c.cancels)()
	if next(t, cancelled); in.tx.Respond(transport.Response(in.req, 200, "")) {
		t.Error("a 200 followed the 487")
	}
}

func TestCancelFromANewFlowIsTriedOnEachNode(t *testing.T) {
	for _, last := range []int{200, 481} {
		near, other, owner := newRig(t, "edge"), newRig(t, "other"), newRig(t, "owner")
		near.knows(other, owner)
		other.knows(near)
		owner.knows(near)
		c := near.gets(request(t, sip.CANCEL, ""))
		for _, r := range []rig{near, other} {
			in := next(t, r.requests)
			in.tx.Respond(transport.Response(in.req, 481, ""))
		}
		in := next(t, owner.requests)
		in.tx.Respond(transport.Response(in.req, last, ""))
		if res := next(t, c.responses); res.StatusCode != last || len(c.responses) > 0 {
			t.Errorf("the client got %d and %d more, want only %d", res.StatusCode, len(c.responses), last)
		}
	}
}

func TestAnswerThatCrossesACancelIsHungUp(t *testing.T) {
	near, owner := newPair(t)
	c := near.gets(request(t, sip.INVITE, ""))
	in := next(t, owner.requests)
	in.tx.Respond(refusal(in.req, 200, header.New("Contact", "<sip:call@127.0.0.1;node=owner>")))
	to := header.Get(next(t, c.responses), "To")
	next(t, c.cancels)()
	for i, want := range []sip.RequestMethod{sip.ACK, sip.BYE} {
		if req := next(t, owner.requests).req; req.Method != want || header.Get(req, "To") != to || req.CSeq().SeqNo != uint32(1+i) {
			t.Errorf("want %s:\n%s", want, req)
		}
	}
}

func TestRequestOutlivesItsOwner(t *testing.T) {
	near, owner := newPair(t)
	ringing := near.gets(request(t, sip.INVITE, ""))
	in := next(t, owner.requests)
	in.tx.Respond(transport.Response(in.req, 180, ""))
	next(t, ringing.responses)
	near.gets(request(t, sip.MESSAGE, ""))
	next(t, owner.requests)

	near.knows()
	if res := next(t, ringing.responses); res.StatusCode != sip.StatusInternalServerError {
		t.Errorf("the INVITE that had begun got %d", res.StatusCode)
	}
	if in := next(t, near.requests); in.req.Method != sip.MESSAGE {
		t.Errorf("%s was handled again", in.req.Method)
	}
}

func TestEachEndChecksTheOthersKey(t *testing.T) {
	near, owner := newPair(t)
	stranger := newRig(t, "edge")
	impostor := owner.self
	impostor.Tunnel = stranger.self.Tunnel
	stranger.knows(near)
	for name, l := range map[string]*link{"caller": {node: stranger.Node, to: owner.self}, "callee": {node: near.Node, to: impostor}} {
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		if l.ctx = ctx; l.connect() == nil || ctx.Err() != nil {
			t.Errorf("a strange %s was accepted", name)
		}
		cancel()
	}
}

func TestNodeThatReadsNothingBlocksNobody(t *testing.T) {
	near, owner := newPair(t)
	owner.fence.pause()
	l, big := near.allPeers()[0].link, frame{Kind: kindReport, Body: make([]byte, 1<<20)}
	for i := 0; l.send(big); i++ {
		if i > 3*maxBacklog>>20 {
			t.Fatal("the backlog has no limit")
		}
	}
}
