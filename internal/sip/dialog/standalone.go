package dialog

import (
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// ownerTimeout is how long the owner may take to respond. The peer gives up soon after.
const ownerTimeout = transactionTimeout - t2

// Incoming is a request that awaits the owner's response. After 28 s without one, it gets 500.
type Incoming struct {
	Flow    transport.Flow
	Request *sip.Request

	agent    *Agent
	received *received
	release  func()
	answered atomic.Bool           // set for good by whoever is first to respond
	guard    atomic.Pointer[Timer] // set if the owner returns without responding, and stopped when it does
}

// Respond sends the final response, and reports false if one was sent already. Any goroutine may call it.
func (in *Incoming) Respond(status int, c Content) bool {
	first := in.claim()
	return first && in.agent.respond(in.received, status, c)
}

// claim takes the right to respond.
func (in *Incoming) claim() bool {
	if taken := in.answered.Swap(true); taken {
		return false
	}
	in.guard.Load().Stop()
	in.release()
	return true
}

// serve gives a request to the owner, in the mailbox, and sees to it that there is a response.
// Release is called when there is.
func (a *Agent) serve(box *mailbox.Mailbox, r *received, release func(), owner func(*Incoming)) {
	in := &Incoming{Flow: r.flow, Request: r.Request, agent: a, received: r, release: release}
	fail := func() { in.Respond(sip.StatusInternalServerError, Content{}.with(sip.NewHeader("Retry-After", "5"))) }
	returned := false
	defer func() {
		if !returned {
			fail()
		}
	}()
	owner(in)
	returned = true
	if !in.answered.Load() {
		in.guard.Store(a.after(box, ownerTimeout, fail))
		if in.answered.Load() { // on another goroutine, just now
			in.guard.Load().Stop()
		}
	}
}

func (a *Agent) decrement(count *int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	*count--
}

// Send sends a request that makes no dialog, such as MESSAGE, PUBLISH or REGISTER. Unless it fails, done
// (which may be nil) gets the final response in a mailbox of its own. A timeout is 408, a transport error 503.
func (a *Agent) Send(method sip.RequestMethod, r Request, done func(*sip.Response)) error {
	p, err := a.clientPath(r)
	if err != nil {
		return err
	}
	if err := a.countSent(); err != nil {
		return err
	}
	u := a.standAlone(p)
	u.run(func() { // at once, so that requests leave in the order of the calls
		u.enlist(r.Device)
		u.aim()
		if r.Contact != (Contact{}) {
			r.Content = r.with(u.contact())
		}
		u.ask(u.path.next(method, r.Content), func(res *sip.Response) {
			u.delist()
			a.decrement(&a.counts.Sent)
			if done != nil {
				done(res)
			}
		})
	})
	return nil
}

// countSent takes a place among the requests that are open outside a dialog.
func (a *Agent) countSent() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.closed.Load():
		return ErrClosed
	case a.counts.Sent >= maxSent:
		return ErrLimit
	}
	a.counts.Sent++
	return nil
}

// standing is the role of a request that makes no dialog. Nothing is addressed to it.
type standing struct{ usage }

func (*standing) receive(*received) {}
func (*standing) abort(Cause)       {}

// standAlone returns a usage for one request. It is not in the agent's tables, but for its device's.
func (a *Agent) standAlone(p Path) *usage {
	s := &standing{usage{agent: a, box: mailbox.New(a.cfg.Clock, a.report), path: p}}
	s.role = s
	return &s.usage
}
