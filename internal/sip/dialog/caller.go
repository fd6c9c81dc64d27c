package dialog

import (
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

// maxAttempts bounds how often one request is sent again after 422, 491 or 500, and a BYE that was missed.
const maxAttempts = 8

// A call is one attempt at our first INVITE, until its final response.
type call struct {
	*answers // of the transaction's newest attempt
	tx       *transaction
	early    map[string]*earlyDialog // by To tag, from the first provisional response that has it
}

type earlyDialog struct {
	path       Path
	rseq       uint64 // of the last reliable response; 0 before the first
	negotiated bool   // set for good by a reliable response with a body, after which UPDATE may make an offer
}

// Invite starts a dialog. Bind is the first thing to run in its mailbox, and returns its handler;
// then the INVITE is sent. After an error there is no callback.
// The request holds the offer: our ACKs and PRACKs never carry an answer.
func (a *Agent) Invite(inv Request, bind func(*Dialog) Handler) (*Dialog, error) {
	p, err := a.clientPath(inv)
	if err != nil {
		return nil, err
	}
	d := &Dialog{handler: Defaults{}, caller: true, session: Session{Interval: a.cfg.SessionExpires}}
	if err := a.open(&d.usage, d, p, inv.Device, func() {
		d.aim()
		d.bind(bind(d))
		if d.over {
			return
		}
		d.deadline = d.After(a.cfg.RingTimeout, d.ringTimedOut)
		if d.device != nil {
			d.responseTimer = d.After(responseWait, d.unanswered)
		}
		d.dial(inv, 1)
		if d.location.Unreachable {
			d.unreachable()
		}
	}); err != nil {
		return nil, err
	}
	return d, nil
}

// ringTimedOut counts the invitation as ignored only if a device has rung, and could have answered.
func (d *Dialog) ringTimedOut() {
	if d.device == nil || d.phase != calling || d.call.tx.rings() && !d.inGrace() {
		d.abort(NoAnswer)
		return
	}
	switch tx := d.call.tx; {
	case tx.responded != tx.attempt:
		d.device.Missed(d.location)
	case !tx.peerResponded(): // Only a proxy has, and the device may be silent or gone.
		d.device.Probe()
	}
	d.abort(Disconnected)
}

func (d *Dialog) dial(inv Request, attempt int) {
	req := d.path.next(sip.INVITE, d.introduce(d.askForTimer(inv.Content)))
	c, seq := &call{early: map[string]*earlyDialog{}}, d.path.LocalSeq
	c.tx = &transaction{usage: &d.usage, req: req}
	if d.device != nil { // Another server's 408 says that its user cannot be reached.
		sent := d.now()
		c.tx.fromPeer = func(res *sip.Response) bool { return c.calleeSent408(res, d.now().Sub(sent)) }
	}
	c.tx.intercept = func(toDialog func(*sip.Response)) func(*sip.Response) {
		c.answers = &answers{agent: d.agent, path: d.path, lastSeq: d.path.LocalSeq, toDialog: toDialog}
		c.path.LocalSeq = seq
		return c.receive // which is bound to the answers, and does not keep the call
	}
	c.tx.on = func(res *sip.Response) {
		if !res.IsProvisional() || c.tx.peerResponded() {
			d.responseTimer.Stop()
		}
		switch {
		case res.IsSuccess():
			d.callAnswered(c, res)
		case d.call != c:
		case res.IsProvisional():
			d.callProgressed(c, res)
		case !d.over && attempt < maxAttempts && d.demandedInterval(res) > 0:
			d.raiseInterval(res)
			d.dial(inv, attempt+1)
		default:
			d.conclude(Ending{Cause: Refused, Response: res, missed: c.tx.neverReachedPeer(res)})
			d.finish(reached(res))
		}
	}
	d.phase, d.call = calling, c
	c.tx.begin()
}

// calleeSent408 reports a 408 that the callee has sent, so long after the INVITE. Our own has no To tag, and a
// proxy's has not that of an early dialog. A proxy that is not in the route shows itself by a 100, and a long wait.
func (c *call) calleeSent408(res *sip.Response, after time.Duration) bool {
	switch tag := header.ToTag(res); {
	case tag == "":
		return false
	case c.early[tag] != nil:
		return true
	default:
		return !c.tx.proxied() && (!c.tx.proceeding || after < responseWait)
	}
}

func (d *Dialog) callProgressed(c *call, res *sip.Response) {
	if res.StatusCode == sip.StatusTrying {
		return
	}
	tag := header.ToTag(res)
	e := c.early[tag]
	if e == nil {
		if len(c.early) >= maxForks {
			return
		}
		e = &earlyDialog{path: c.path.fork(res)}
		c.early[tag] = e
	}
	fresh := d.prack(e, res, c.path.LocalSeq)
	c.lastSeq = d.path.LocalSeq
	if fresh && !d.over {
		d.handler.Provisional(res)
	}
}

// prack acknowledges a provisional response if it asks for that (RFC 3262 4).
// It reports false for a repeated or overtaking one, which must be ignored.
func (d *Dialog) prack(e *earlyDialog, res *sip.Response, seq uint32) bool {
	rseq, err := strconv.ParseUint(header.Get(res, "RSeq"), 10, 32)
	if err != nil || !header.HasToken(res, "Require", "100rel") {
		return true
	}
	if e.rseq != 0 && rseq != e.rseq+1 {
		return false
	}
	e.rseq = rseq
	e.negotiated = e.negotiated || len(res.Body()) > 0
	d.path.LocalSeq++ // one counter for all the forks keeps each of them in order
	rack := sip.NewHeader("RAck", fmt.Sprintf("%d %d INVITE", rseq, seq))
	d.ask(e.path.request(sip.PRACK, d.path.LocalSeq, Content{}.with(rack)), nil)
	return true
}

// callAnswered keeps the first 2xx (RFC 3261 13.2.2.4).
func (d *Dialog) callAnswered(c *call, res *sip.Response) {
	if d.call != c {
		c.further(res)
		return
	}
	p := c.path.fork(res)
	p.Flow, p.PeerPort, p.Contact, p.LocalSeq = d.path.Flow, d.path.PeerPort, d.path.Contact, d.path.LocalSeq
	if e := c.early[p.RemoteTag]; e != nil {
		p.NextRemoteSeq = e.path.NextRemoteSeq
	}
	d.path = p
	d.phase, d.call = confirmed, nil
	c.takeOver(&p)
	d.acked = sentAck{c.path.LocalSeq, d.now()}
	if d.over { // the 2xx has crossed our CANCEL
		d.bye()
		return
	}
	d.learnMethods(res)
	d.restartSession(d.grantedTimer(res))
	d.watchSilence()
	d.handler.Answered(res)
	d.advance()
}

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
			if sent.via != nil { // a network that holds the ACK back has given it none yet
				req.PrependHeader(sent.via)
			}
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
