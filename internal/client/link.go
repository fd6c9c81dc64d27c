package client

import (
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// maxHeld bounds the messages that wait for the link.
const maxHeld = 1024

// A link is the agent's network. It shows the agent one flow to the server, whatever becomes of the
// connection or the address beneath, so that dialogs and subscriptions outlive those.
//
// While it is down it sends only REGISTER. The server would take anything else for a stranger's.
type link struct {
	transport.Network
	client *Client

	mu       sync.Mutex
	down     bool        // set by suspend, and cleared by resume
	broken   bool        // set when the connection closes; cleared by each REGISTER
	held     []func()    // each sends a message; added while it is down, and run by resume
	waiting  []*outgoing // the requests among those, so that close can stop their timers
	answered []*incoming // the server's newest requests on a connection, at most maxAnswered
}

func (l *link) isDown() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.down
}

func (l *link) setBroken(broken bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.broken = broken
}

// isBroken reports whether the connection has closed since the last REGISTER was sent.
func (l *link) isBroken() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.broken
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
		l.setBroken(false)
		o.send(to)
		return o
	}
	o.submit()
	return o
}
