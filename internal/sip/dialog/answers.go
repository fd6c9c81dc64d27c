package dialog

import (
	"sync"

	"github.com/emiago/sipgo/sip"
)

// answers acknowledges every 2xx to a first INVITE, and ends the dialogs of all but the first
// (RFC 3261 13.2.2.4). The transaction keeps it for 64*T1, so from the first 2xx on it has no hold
// on the Dialog, which may have ended long before.
type answers struct {
	agent   *Agent
	path    Path   // as the INVITE had it
	lastSeq uint32 // raised by each PRACK in an early dialog, so that the BYE of a fork comes after it

	mu       sync.Mutex
	toDialog func(*sip.Response) // set by dial, and cleared as the first 2xx is acknowledged
	acks     []ack               // one for each dialog that a 2xx has made, kept as long as the transaction
}

// An ack is what it takes to write the same ACK again, and much smaller.
type ack struct {
	tag, target string
	routes      []string
	via         *sip.ViaHeader
}

// receive takes the transaction's responses, on any goroutine.
func (a *answers) receive(res *sip.Response) {
	a.mu.Lock()
	toDialog := a.toDialog
	a.mu.Unlock()
	if toDialog != nil {
		toDialog(res)
	} else if res.IsSuccess() && !a.agent.closed.Load() {
		a.further(res)
	}
}

// takeOver acknowledges the 2xx that has made the dialog p.
func (a *answers) takeOver(p *Path) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.toDialog = nil
	a.acknowledge(p)
}

// further takes a 2xx that is repeated, or that makes a dialog which is not wanted.
func (a *answers) further(res *sip.Response) {
	a.mu.Lock()
	defer a.mu.Unlock()
	network, p := a.agent.cfg.Network, a.path.fork(res)
	for _, sent := range a.acks {
		if sent.tag == p.RemoteTag {
			p.Target, p.Routes = sent.target, sent.routes
			req := p.request(sip.ACK, a.path.LocalSeq, Content{})
			req.PrependHeader(sent.via)
			network.Ack(p.Flow, req)
			return
		}
	}
	if len(a.acks) < maxForks {
		a.acknowledge(&p)
		p.LocalSeq = max(p.LocalSeq, a.lastSeq)
		network.Request(p.Flow, p.next(sip.BYE, Content{}), func(*sip.Response) {})
	}
}

func (a *answers) acknowledge(p *Path) {
	req := p.request(sip.ACK, a.path.LocalSeq, Content{})
	a.agent.cfg.Network.Ack(p.Flow, req)
	a.acks = append(a.acks, ack{tag: p.RemoteTag, target: p.Target, routes: p.Routes, via: req.Via()})
}
