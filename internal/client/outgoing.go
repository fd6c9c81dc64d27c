package client

import (
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	// holdTime is how long a request waits for the link: as long as its transaction would have lasted.
	holdTime = 32 * time.Second
	// maxDatagram is the largest request that Config.LargeByTCP sends by UDP (RFC 3261 18.1.1), and
	// viaSize what its Via will add.
	maxDatagram, viaSize = 1300, 80
)

// An outgoing is a request of the client's. It may wait for the link, and may be sent a second time.
type outgoing struct {
	link *link
	to   transport.Flow
	req  *sip.Request
	on   func(*sip.Response)

	mu        sync.Mutex
	tx        transport.ClientTx // set each time that it is sent, and cleared by submit
	stopWait  func() bool        // stops the timer of its wait for the link; set by submit
	over      bool               // set for good if it is given up while it waits, or abandoned
	responded bool               // set for good by the first response, even a made-up one
}

// submit sends the request once the link is up, or gives it up after holdTime.
func (o *outgoing) submit() {
	l := o.link
	o.mu.Lock()
	o.tx = nil
	o.mu.Unlock()
	l.whenUp(func() { o.send(o.route()) })

	o.mu.Lock()
	waits := o.tx == nil && !o.over
	if waits {
		o.stopWait = l.client.cfg.Clock.AfterFunc(holdTime, o.giveUp)
	}
	o.mu.Unlock()
	if waits {
		l.mu.Lock()
		l.waiting = append(slices.DeleteFunc(l.waiting, (*outgoing).isOver), o)
		l.mu.Unlock()
	}
}

// route returns the flow that suits the request's size.
func (o *outgoing) route() transport.Flow {
	by := o.to
	if o.link.client.cfg.LargeByTCP && by.Protocol == transport.UDP && len(transport.Marshal(o.req))+viaSize > maxDatagram {
		by.Protocol = transport.TCP
	}
	return by
}

func (o *outgoing) isOver() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.over
}

func (o *outgoing) send(by transport.Flow) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.over {
		return
	}
	if o.stopWait != nil {
		o.stopWait()
	}
	o.tx = o.link.Network.Request(by, o.req, func(res *sip.Response) { o.receive(by, res) })
}

// receive passes a response on, unless it is a transport error that a second sending can mend.
func (o *outgoing) receive(by transport.Flow, res *sip.Response) {
	o.mu.Lock()
	first := !o.responded
	o.responded = true
	o.mu.Unlock()
	if !transport.IsUndelivered(res) {
		o.on(res)
		return
	}
	reconnects := o.link.reconnects(by)
	if reconnects {
		o.link.lose()
	}
	switch {
	case first && by != o.to: // RFC 3261 18.1.1
		o.send(o.to)
	case first && reconnects && !o.req.IsInvite() && header.ToTag(o.req) != "": // such as a BYE, which must get there
		o.submit()
	default:
		o.on(res)
	}
}

// giveUp ends a request that has not been sent, as a transport error would.
func (o *outgoing) giveUp() {
	o.mu.Lock()
	waits := o.tx == nil && !o.over
	o.over = o.over || waits
	o.mu.Unlock()
	if waits {
		o.on(transport.Undelivered(o.req))
	}
}

// Cancel implements transport.ClientTx.
func (o *outgoing) Cancel(extra ...sip.Header) {
	o.mu.Lock()
	tx := o.tx
	unsent := tx == nil && !o.over && o.req.IsInvite()
	o.mu.Unlock()
	if unsent {
		o.Abandon()
		o.link.client.cfg.Clock.AfterFunc(0, func() { o.on(transport.Response(o.req, sip.StatusRequestTerminated, "")) })
	} else if tx != nil {
		o.link.whenUp(func() { tx.Cancel(extra...) })
	}
}

// Abandon implements transport.ClientTx.
func (o *outgoing) Abandon() {
	o.mu.Lock()
	tx, stopWait := o.tx, o.stopWait
	o.over = true
	o.mu.Unlock()
	if stopWait != nil {
		stopWait()
	}
	if tx != nil {
		tx.Abandon()
	}
}
