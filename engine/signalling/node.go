package signalling

import (
	"context"
	"maps"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// node implements sipwiring.Server. In a cluster, a dialog lives with the owner of its call, and
// the cluster carries its messages to and from the node that holds its flow.
type node struct{ *Server }

func (n node) MayHaveOwner(method sip.RequestMethod) bool {
	return slices.ContainsFunc(n.procedures, func(p procedure) bool { return p.method == method && p.owner != nil })
}

func (n node) Target(ctx context.Context, flow transport.Flow, req *sip.Request) sipwiring.Target {
	var target sipwiring.Target
	_, target.Call = n.addressed(req)
	if to, _ := header.FirstAddress(req, "To"); to.Tag() != "" {
		target.Node, _ = req.Recipient.UriParams.Get("node")
		return target
	}
	if req.Method == sip.CANCEL { // It has matched no INVITE on its own flow, so its device may have moved.
		return sipwiring.Target{Unknown: n.identify(flow, req).bound}
	}
	if !n.MayHaveOwner(req.Method) {
		return sipwiring.Target{}
	}
	r := &request{Server: n.Server, ctx: withSpellings(ctx, req), req: req, from: n.identify(flow, req)}
	if refusal := r.open(); refusal != nil { // any node can refuse it
		return sipwiring.Target{}
	}
	owner := r.classify().owner
	if owner == nil {
		return sipwiring.Target{}
	}
	if group := owner(r); group != "" {
		target.Group = n.wired.OwnedAs(ctx, r.from.client.User, group)
	}
	return target
}

func (n node) Admit(flow transport.Flow, req *sip.Request) (int, []sip.Header) {
	status, content := n.admit(flow, req)
	return status, content.Headers
}

// admitOnce is admit for the user agent. It passes what Admit has counted on this node already.
func (s *Server) admitOnce(flow transport.Flow, req *sip.Request) (int, dialog.Content) {
	edge := flow.Node != "" && flow.Node == s.nodeName()
	if edge && (node{s}).MayHaveOwner(req.Method) {
		return 0, dialog.Content{}
	}
	return s.admit(flow, req)
}

func (n node) Rehome(gone string) {
	n.mu.Lock()
	legs := slices.Collect(maps.Values(n.legs))
	n.mu.Unlock()
	for _, l := range legs {
		l.dialog.Post(func() {
			if flow := l.dialog.Flow(); flow.Node == gone {
				l.rehome(flow)
			}
		})
	}
}

// rehome makes this node the leg's way in. A connection has ended with the node that had it: a trusted peer is
// then dialled, and a device is waited for once the re-INVITE has failed to reach it.
func (l *leg) rehome(flow transport.Flow) {
	if flow.Conn != 0 {
		l.server.agent.Closed(flow)
	}
	l.dialog.Post(func() {
		if flow := l.dialog.Flow(); flow.Conn == 0 {
			l.dialog.Move(transport.Flow{Protocol: flow.Protocol, Remote: flow.Remote, Node: l.server.nodeName()})
		}
		l.server.wired.OfferAgain(l.id) // it has been told the other node's Contact
	})
}

func (n node) Remember(user calls.ID, report []byte) { n.users.Remember(user, report) }

// Forget tells only a leg that is being set up, as the node that has its call cannot go on with it.
func (n node) Forget(id calls.LegID) {
	n.abandonConference(id)
	n.onLeg(id, func(l *leg) {
		l.releasing = true
		if l.dialog.Established() {
			l.dialog.Abandon()
		} else {
			l.dialog.Reject(sip.StatusInternalServerError, dialog.Content{})
		}
		n.removeLeg(l)
	})
}

func (n node) Held() int {
	c := n.agent.Counts()
	n.mu.Lock()
	defer n.mu.Unlock()
	return c.Dialogs + c.Subscriptions + c.Requests + c.Sent + c.Timers + len(n.legs) + len(n.legsOf) + len(n.conferences) + len(n.presences)
}

// nodeName is empty for a server that runs alone.
func (s *Server) nodeName() string {
	if s.cluster == nil {
		return ""
	}
	return s.cluster.Name()
}

// contactOn is our Contact. In a cluster it names the node that has the dialog.
func (s *Server) contactOn(user string, params header.Params) dialog.Contact {
	c := dialog.Contact{User: user, Params: params}
	if name := s.nodeName(); name != "" {
		c.URIParams = ";node=" + name
	}
	return c
}

// samePeer lets a UDP client's dialog go on at another of our addresses, as when a node has died.
func samePeer(old, next transport.Flow) bool {
	return old.Protocol == transport.UDP && next.Protocol == transport.UDP && old.Remote == next.Remote
}
