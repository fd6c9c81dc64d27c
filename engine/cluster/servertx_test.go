package cluster

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const fire = stored.GroupPrefix + "fire"

type groupServer struct{ server }

func (groupServer) Target(context.Context, transport.Flow, *sip.Request) sipwiring.Target {
	return sipwiring.Target{Group: "fire"}
}

// idleEngine has no session, as while a request waits for its documents.
type idleEngine struct{ wiring.Member }

func (idleEngine) Holds(string) bool                              { return false }
func (idleEngine) Disown(context.Context, string) error           { return nil }
func (idleEngine) HandOver(context.Context, string) (bool, error) { return true, nil }

// newOwner returns a node that owns fire, and takes every request to be for that group.
func newOwner(t *testing.T) (rig, *ownership) {
	r, o := newRig(t, "owner"), newOwnership(fire)
	r.sip, r.engine, r.owned[fire], o.state = groupServer{}, idleEngine{}, o, owning
	return r, o
}

func TestLostSessionRefusesItsOpenRequests(t *testing.T) {
	owner, o := newOwner(t)
	answered := owner.gets(request(t, sip.MESSAGE, ""))
	in := next(t, owner.requests)
	in.tx.Respond(transport.Response(in.req, 200, ""))
	next(t, answered.responses)
	open := owner.gets(request(t, sip.MESSAGE, ""))
	in = next(t, owner.requests)

	owner.lose(o)
	if res := next(t, open.responses); res.StatusCode != sip.StatusInternalServerError || !header.Has(res, "Retry-After") {
		t.Errorf("the open request got\n%s", res)
	}
	if in.tx.Respond(transport.Response(in.req, 200, "")) || len(open.responses)+len(answered.responses) > 0 {
		t.Error("a request had a second final response")
	}
}

func TestPausedOwnerAcknowledgesNoAlertThatItLost(t *testing.T) {
	owner, _ := newOwner(t)
	c := owner.gets(request(t, sip.MESSAGE, ""))
	in := next(t, owner.requests)
	owner.fence.pause()
	owner.fence.tick()
	in.tx.Respond(transport.Response(in.req, 200, ""))
	owner.fence.markStale()
	owner.fence.confirm(1)
	if res := next(t, c.responses); res.StatusCode != sip.StatusInternalServerError {
		t.Errorf("the alert got %d", res.StatusCode)
	}
}

func TestHandOverWaitsForOpenRequests(t *testing.T) {
	owner, o := newOwner(t)
	c := owner.gets(request(t, sip.INVITE, ""))
	next(t, owner.requests).tx.OnCancel(func() {})
	if given, err := owner.tryHandOver(o, false); given || err != nil {
		t.Fatalf("given: %v, %v", given, err)
	}
	if next(t, c.cancels)(); len(o.open) > 0 {
		t.Error("a cancelled request is still open")
	}
}

func TestRequestForADeadOwnerIsRefusedWithoutEtcd(t *testing.T) {
	near, owner := newPair(t)
	near.noteRenewal(errors.New("cut"))
	owner.Close()
	res := next(t, near.gets(request(t, sip.MESSAGE, "")).responses)
	if !strings.Contains(header.Get(res, "Warning"), "etcd is unreachable") {
		t.Errorf("the request got\n%s", res)
	}
}

func TestNothingIsClaimedJustAfterAnOutage(t *testing.T) {
	n := newRig(t, "a")
	for since, want := range map[time.Duration]bool{-time.Hour: false, 2 * grace: true} {
		n.backSince = time.Now().Add(-since)
		if _, claim := n.ownerOf(fire, false); claim != want {
			t.Errorf("%v after etcd is back, claim is %v", since, claim)
		}
	}
}

func TestCallThatEndedOnWakingSendsNoBye(t *testing.T) {
	owner, o := newOwner(t)
	o.stored = digestOf([]byte("a call"))
	owner.fence.pause()
	owner.fence.tick()
	dropped := false
	owner.fence.whenOpen(func(stale bool) { dropped = stale })
	owner.lose(o)
	if owner.fence.confirm(1); !dropped {
		t.Error("a message of the lost call was sent")
	}
}
