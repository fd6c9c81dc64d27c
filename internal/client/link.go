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
	maxHeld = 1024 // messages that wait for the link
	// holdTime is how long a request waits for the link: as long as its transaction would have lasted.
	holdTime = 32 * time.Second
	// maxDatagram is the largest request that Config.LargeByTCP sends by UDP (RFC 3261 18.1.1), and
	// viaSize what its Via will add.
	maxDatagram, viaSize = 1300, 80
)

// A link is the agent's network. It shows the agent one flow to the server, whatever becomes of the
// connection or the address beneath, so that dialogs and subscriptions outlive those.
//
// While it is down it sends only REGISTER. The server would take anything else for a stranger's.
type link struct {
	transport.Network
	client *Client

	mu       sync.Mutex
	down     bool        // set by suspend, and cleared by resume
	closed   bool        // set when the connection closes; cleared by each REGISTER
	held     []func()    // each sends a message; added while it is down, and run by resume
	waiting  []*outgoing // the requests among those, so that close can stop their timers
	answered []*incoming // the server's newest requests on a connection, at most maxAnswered
}

func (l *link) isDown() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.down
}

func (l *link) setClosed(closed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = closed
}

// hasClosed reports whether the connection has closed since the last REGISTER was sent.
func (l *link) hasClosed() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.closed
}

func (l *link) suspend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down = true
}

// resume sends what has been held, in order.
func (l *link) resume() {
	l.mu.Lock()
	held := l.held
	l.down, l.held, l.waiting = false, nil, nil
	l.mu.Unlock()
	for _, send := range held {
		send()
	}
}

func (l *link) close() {
	l.mu.Lock()
	waiting := l.waiting
	l.held, l.waiting = nil, nil
	l.mu.Unlock()
	for _, o := range waiting {
		o.Abandon()
	}
}

// whenUp calls send now, or else when the link is resumed. Past maxHeld, the message is lost.
func (l *link) whenUp(send func()) {
	l.mu.Lock()
	down := l.down
	if down && len(l.held) < maxHeld {
		l.held = append(l.held, send)
	}
	l.mu.Unlock()
	if !down {
		send()
	}
}

// reconnects reports whether the flow is a connection that the client makes again by itself.
func (l *link) reconnects(f transport.Flow) bool {
	server := l.client.server.Load()
	return l.client.cfg.Reconnect && f.Protocol != transport.UDP && f.Protocol == server.Protocol && f.Remote == server.Remote && f.Conn == 0
}

// lose takes the link down, unless it is down already, and has the client come back.
func (l *link) lose() {
	l.mu.Lock()
	known := l.down
	l.down = true
	l.mu.Unlock()
	if !known {
		l.client.post(l.client.connectionLost)
	}
}

// Ack implements transport.Network.
func (l *link) Ack(to transport.Flow, ack *sip.Request) { l.whenUp(func() { l.Network.Ack(to, ack) }) }

// Request implements transport.Network.
func (l *link) Request(to transport.Flow, req *sip.Request, on func(*sip.Response)) transport.ClientTx {
	o := &outgoing{link: l, to: to, req: req, on: on}
	if req.Method == sip.REGISTER {
		l.setClosed(false)
		o.send(to)
		return o
	}
	o.submit()
	return o
}

// An outgoing is a request of the client's. It may wait for the link, and may be sent a second time.
type outgoing struct {
	link *link
	to   transport.Flow
	req  *sip.Request
	on   func(*sip.Response)

	mu        sync.Mutex
	tx        transport.ClientTx // set each time that it is sent
	stopWait  func() bool        // stops the timer of its wait for the link; set by submit
	over      bool               // set for good if it is given up while it waits, or abandoned
	sentAgain bool               // set for good by a response, or by its second sending
}

func (o *outgoing) submit() {
	l := o.link
	if l.isDown() {
		o.mu.Lock()
		o.tx = nil
		o.stopWait = l.client.cfg.Clock.AfterFunc(holdTime, func() { o.giveUp(transport.Undelivered(o.req)) })
		o.mu.Unlock()
		l.mu.Lock()
		l.waiting = append(slices.DeleteFunc(l.waiting, (*outgoing).isOver), o)
		l.mu.Unlock()
	}
	l.whenUp(func() {
		to := o.to
		if l.client.cfg.LargeByTCP && to.Protocol == transport.UDP && len(transport.Marshal(o.req))+viaSize > maxDatagram {
			to.Protocol = transport.TCP
		}
		o.send(to)
	})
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
	first := !o.sentAgain
	o.sentAgain = true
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

// giveUp ends a request that has not been sent, with a made-up response.
func (o *outgoing) giveUp(res *sip.Response) {
	o.mu.Lock()
	waits := o.tx == nil && !o.over
	o.over = o.over || waits
	o.mu.Unlock()
	if waits {
		o.on(res)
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
