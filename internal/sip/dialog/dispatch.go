package dialog

import (
	"errors"
	"hash/maphash"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

var (
	// dialogMethods are those that the agent serves itself.
	dialogMethods = []sip.RequestMethod{sip.INVITE, sip.ACK, sip.CANCEL, sip.BYE, sip.OPTIONS, sip.UPDATE, sip.PRACK, sip.INFO, sip.NOTIFY}
	// otherMethods are known, and so get 405 rather than 501 when the owner does not serve them.
	otherMethods = []sip.RequestMethod{sip.REGISTER, sip.PUBLISH, sip.MESSAGE, sip.SUBSCRIBE, sip.REFER}
)

// Request implements transport.Handler. Its checks are in the order of RFC 3261 8.2.
func (a *Agent) Request(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	if a.closed.Load() {
		return
	}
	r := &received{Request: req, flow: from, tx: tx}
	if err := r.read(); err != nil {
		a.badRequest(r, err)
		return
	}
	if !slices.Contains(a.methods, r.Method) {
		a.notAllowed(r)
		return
	}
	if r.Method == sip.CANCEL { // whose Require is ignored
		a.inTurn(r, a.cancel)
		return
	}
	if unknown := a.unsupported(r); len(unknown) > 0 && r.Method != sip.ACK {
		a.respond(r, sip.StatusBadExtension, Content{}.with(sip.NewHeader("Unsupported", strings.Join(unknown, ", "))))
		return
	}
	switch r.Method {
	case sip.REGISTER, sip.PUBLISH: // never in a dialog, though some clients repeat the To tag that they got
		a.outside(r)
	case sip.ACK, sip.BYE, sip.UPDATE, sip.PRACK, sip.INFO, sip.NOTIFY:
		a.inTurn(r, a.inside)
	default:
		if r.to.Tag() == "" {
			a.inTurn(r, a.outside)
		} else {
			a.inTurn(r, a.inside)
		}
	}
}

func (a *Agent) notAllowed(r *received) {
	status := sip.StatusNotImplemented
	if slices.Contains(dialogMethods, r.Method) || slices.Contains(otherMethods, r.Method) {
		status = sip.StatusMethodNotAllowed
	}
	a.respond(r, status, Content{}.with(a.allow))
}

func (a *Agent) unsupported(r *received) []string {
	return slices.DeleteFunc(header.List(r, "Require"), func(tag string) bool {
		return slices.ContainsFunc(a.options, func(ours string) bool { return strings.EqualFold(ours, tag) })
	})
}

// capabilities answers OPTIONS (RFC 3261 11.2).
func (a *Agent) capabilities(r *received) {
	c := Content{}.with(a.allow, a.supported)
	if len(a.cfg.Accept) > 0 {
		c = c.with(sip.NewHeader("Accept", strings.Join(a.cfg.Accept, ", ")))
	}
	a.respond(r, sip.StatusOK, c)
}

// inside hands a request to its dialog.
func (a *Agent) inside(r *received) {
	if u := a.usage(usageID{r.callID, r.to.Tag()}); u == nil {
		a.respond(r, sip.StatusCallTransactionDoesNotExists, Content{})
	} else if queued := u.box.Offer(maxBacklog, a.whileOpen(func() { u.role.receive(r) })); !queued {
		a.retryLater(r)
	}
}

// outside takes a request that belongs to no dialog.
func (a *Agent) outside(r *received) {
	if header.Has(r, "Max-Forwards") {
		hops, err := strconv.ParseUint(header.Get(r, "Max-Forwards"), 10, 32)
		if err != nil {
			a.badRequest(r, errors.New("Max-Forwards: not a number"))
			return
		}
		// The owner may send requests of its own because of this one, so a loop must end here.
		if hops == 0 && r.Method != sip.OPTIONS {
			a.respond(r, sip.StatusTooManyHops, Content{})
			return
		}
	}
	if a.cfg.Admit != nil {
		if status, c := a.cfg.Admit(r.flow, r.Request); status != 0 {
			transport.Reject(r.tx, r.response(status, a.newTag(), c))
			return
		}
	}
	switch {
	case r.Method == sip.OPTIONS:
		a.capabilities(r)
	case r.Method == sip.INVITE && a.cfg.OnInvite == nil:
		a.notAllowed(r)
	default:
		a.deliver(r)
	}
}

// deliver gives a new request to the owner, unless it is a copy of one that came by another way.
func (a *Agent) deliver(r *received) {
	if r.Method == sip.INVITE {
		if d := a.dialogOfInvite(r); d != nil {
			d.Post(func() { d.invitedAgain(r) })
			return
		}
	}
	switch merged := a.remember(r); {
	case merged:
		a.respond(r, sip.StatusLoopDetected, Content{})
	case r.Method == sip.INVITE:
		a.invited(r)
	default:
		a.handOver(r)
	}
}

// remember notes a request, and reports whether it has come already by another way (RFC 3261 8.2.2.2).
// Only trusted peers are compared with one another, so that nobody can pre-empt another's request.
func (a *Agent) remember(r *received) (merged bool) {
	type identity struct {
		flow        transport.Flow
		callID, tag string
		method      sip.RequestMethod
		seq         uint32
	}
	id := identity{r.flow, r.callID, r.from.Tag(), r.Method, r.seq}
	if a.trusts(r.flow) {
		id.flow = transport.Flow{}
	}
	sum, now := maphash.Comparable(recentSeed, id), a.cfg.Clock.Now()
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.recent.add(sum, now)
}

const maxRecent = 1 << 15

var recentSeed = maphash.MakeSeed()

// recent remembers requests with no timer, in two generations. It outlasts their transactions by T4,
// so that a last retransmission that was delayed is not taken for a new request.
type recent struct {
	young, old map[uint64]time.Time // each request's expiry; young becomes old at turn, or when it is full
	turn       time.Time            // when all that is old has expired
}

func (r *recent) add(sum uint64, now time.Time) (seen bool) {
	if now.Before(r.young[sum]) || now.Before(r.old[sum]) {
		return true
	}
	expiry := now.Add(transactionTimeout + t4)
	if r.young == nil || len(r.young) >= maxRecent || now.After(r.turn) {
		r.young, r.old, r.turn = map[uint64]time.Time{}, r.young, expiry
	}
	r.young[sum] = expiry
	return false
}
