package dialog

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A usage is what INVITE dialogs and subscriptions have in common.
type usage struct {
	agent *Agent
	box   *mailbox.Mailbox
	role  role
	path  Path // belongs to the mailbox; its flow changes only by Move, which keeps conn in step
	// device is nil for any other peer. It is set before the usage sends anything, and never changes.
	device   Device
	location Location       // where attach or follow last found the device
	open     []*transaction // our requests, each until its final response

	// These belong to the agent's lock. open sets them.
	id     usageID
	serial uint64
	count  *int       // the agent's count of its kind; nil once it is removed
	conn   connection // where it is filed in Agent.connected
}

// A role is a Dialog, a Notifier, a Subscription or a request that stands alone.
type role interface {
	// receive takes a request that has our Call-ID and tag.
	receive(*received)
	// abort ends the usage for a cause outside it.
	abort(Cause)
	// changed says that what is stored of the usage, such as its flow, has changed.
	changed()
	// These are for a device: it has shown that it is there, cannot be reached, or has another location.
	reached()
	unreachable()
	moved(from Location)
}

type usageID struct{ callID, localTag string }

type connection struct {
	protocol transport.Protocol
	remote   netip.AddrPort
}

// open enters the usage in the agent's tables, and makes start the first work of its mailbox.
func (a *Agent) open(u *usage, r role, p Path, device Device, start func()) error {
	u.agent, u.role, u.path, u.id = a, r, p, usageID{p.CallID, p.LocalTag}
	u.box = mailbox.New(a.cfg.Clock, func(p mailbox.Panic) {
		a.report(p)
		u.Post(func() { r.abort(Panicked) })
	})
	count, limit := &a.counts.Subscriptions, maxSubscriptions
	if _, ok := r.(*Dialog); ok {
		count, limit = &a.counts.Dialogs, a.cfg.MaxDialogs
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.closed.Load():
		return ErrClosed
	case *count >= limit:
		return ErrLimit
	case a.usages[u.id] != nil:
		return errExists
	}
	*count++
	a.serial++
	u.count, u.serial = count, a.serial
	a.usages[u.id] = u
	u.index(p.Flow)
	u.Post(func() {
		u.enlist(device)
		start()
	})
	return nil
}

// usage returns the one that has an identifier, or nil.
func (a *Agent) usage(id usageID) *usage {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.usages[id]
}

// remove takes the usage out of the agent's tables.
func (u *usage) remove() {
	u.delist()
	u.agent.mu.Lock()
	defer u.agent.mu.Unlock()
	if u.count != nil {
		*u.count--
		u.count = nil
		delete(u.agent.usages, u.id)
		u.index(transport.Flow{})
	}
}

// index files the usage under the flow's connection, if it has one. The agent's lock is held.
func (u *usage) index(f transport.Flow) {
	all := u.agent.connected
	delete(all[u.conn], u)
	if len(all[u.conn]) == 0 {
		delete(all, u.conn)
	}
	if u.count == nil || f.Protocol == transport.UDP {
		return
	}
	u.conn = connection{f.Protocol, f.Remote}
	if all[u.conn] == nil {
		all[u.conn] = map[*usage]struct{}{}
	}
	all[u.conn][u] = struct{}{}
}

// Closed implements transport.Handler.
func (a *Agent) Closed(f transport.Flow) {
	a.mu.Lock()
	affected := slices.Collect(maps.Keys(a.connected[connection{f.Protocol, f.Remote}]))
	a.mu.Unlock()
	slices.SortFunc(affected, func(x, y *usage) int { return cmp.Compare(x.serial, y.serial) })
	for _, u := range affected {
		u.Post(func() {
			switch {
			case !u.path.carries(f), u.isDirectDevice(): // for which the owner calls Unreachable
			case a.trusts(f):
				u.Move(u.path.redialled())
			default:
				u.role.abort(Disconnected)
			}
		})
	}
}

// Post runs f in the mailbox, even after the end. Any goroutine may call it.
func (u *usage) Post(f func()) { u.box.Post(u.agent.whileOpen(f)) }

// run is Post, but an idle mailbox runs f at once.
func (u *usage) run(f func()) {
	if ran := u.box.Try(u.agent.whileOpen(f)); !ran {
		u.Post(f)
	}
}

// After runs f in the mailbox once d has passed, even after the end. Any goroutine may call it.
func (u *usage) After(d time.Duration, f func()) *Timer { return u.agent.after(u.box, d, f) }

// CallID returns the Call-ID. Any goroutine may call it.
func (u *usage) CallID() string { return u.id.callID }

// Flow returns the flow that requests go down.
func (u *usage) Flow() transport.Flow { return u.path.Flow }

// Whereabouts sums up the device's location. It is zero for any other peer.
func (u *usage) Whereabouts() Whereabouts { return u.location.whereabouts() }

// Move makes another flow the peer's.
func (u *usage) Move(f transport.Flow) {
	u.path.Flow = f
	u.agent.mu.Lock()
	u.index(f)
	u.agent.mu.Unlock()
	u.role.changed()
}

// These do nothing, unless the role has its own.
func (*usage) changed()       {}
func (*usage) reached()       {}
func (*usage) unreachable()   {}
func (*usage) moved(Location) {}

// admit checks that a request is from the peer of p, and in order (RFC 3261 12.2.2). If not, it responds.
func (u *usage) admit(r *received, p *Path) bool {
	a := u.agent
	fromPeer, follows := u.source(r)
	if p == nil || !fromPeer || r.from.Tag() != p.RemoteTag {
		a.respond(r, sip.StatusCallTransactionDoesNotExists, Content{})
		return false
	}
	u.hear()
	if r.Method == sip.ACK {
		return true
	}
	if uint64(r.seq) < p.NextRemoteSeq {
		a.respond(r, sip.StatusInternalServerError, Content{Phrase: "CSeq Out Of Order"})
		return false
	}
	p.NextRemoteSeq = uint64(r.seq) + 1
	if follows {
		u.path.follow(r)
		u.Move(r.flow)
	}
	return true
}

// source reports whether a request comes from the peer, and whether the usage is to follow it to its flow.
func (u *usage) source(r *received) (fromPeer, follows bool) {
	a := u.agent
	if !u.path.carries(r.flow) {
		u.follow() // its request may have overtaken the news of its move
	}
	switch {
	case u.device != nil && u.device.IsAssertedForAnother(r.flow, r.Request):
		return false, false
	case u.path.carries(r.flow) && u.canSend():
		return true, false
	case u.canSend() && a.cfg.SamePeer != nil && a.cfg.SamePeer(u.path.Flow, r.flow):
		return true, true
	case u.isDirectDevice() && u.device.Sends(r.flow): // Its own flow changes only with its location.
		return true, false
	}
	return a.trusts(r.flow), a.trusts(r.flow)
}

func (u *usage) contact() sip.Header { return u.agent.contact(u.path.Flow, u.path.Contact) }

func (u *usage) now() time.Time { return u.agent.cfg.Clock.Now() }
