package transport

import (
	"errors"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

var (
	errNoAddress  = errors.New("the flow has no protocol or no remote address")
	errNoListener = errors.New("no UDP listener of the peer's address family")
	errBacklog    = errors.New("too much is waiting for the socket")
	errClosed     = errors.New("the connection has closed")
)

// A packet is one message, or a keep-alive, on its way out.
type packet struct {
	to  Flow
	raw []byte
	tx  *clientTx // fails if the packet does; may be nil
	// redial is where a response to a server goes if its connection fails; nil for any other packet.
	redial *Flow
	// keepAlive says that raw is not a SIP message, and so is neither tapped nor counted.
	keepAlive bool
}

// An outbox is the queue of one socket. It has a goroutine only while it holds something.
type outbox struct {
	write func(packet) error

	mu    sync.Mutex
	queue []packet // from post until drain takes them
	bytes int      // queued or being written, so that it is zero exactly when no drain runs
}

// Ack sends the ACK for a 2xx. It adds a top Via, unless an earlier call did.
func (s *Stack) Ack(to Flow, ack *sip.Request) {
	if ack.Via() == nil {
		ack.PrependHeader(s.newVia(to))
	}
	s.send(packet{to: to, raw: Marshal(ack)}, true)
}

// Resend sends a copy of a response on a flow that exists. See Network.
func (s *Stack) Resend(to Flow, res *sip.Response) { s.reply(to, Marshal(res)) }

// reply sends raw on a flow that exists: it never dials.
func (s *Stack) reply(to Flow, raw []byte) { s.send(packet{to: to, raw: raw}, false) }

// send never waits. The flow alone says where it goes, so no name is ever looked up. A datagram
// leaves from its listener's port, whatever its size.
func (s *Stack) send(p packet, mayDial bool) {
	var l *listener
	p.to, l = s.resolve(p.to)
	var err error
	switch {
	case !p.to.Protocol.valid() || !p.to.Remote.IsValid() || p.to.Remote.Addr().IsUnspecified():
		err = errNoAddress
	case p.to.Protocol != UDP:
		err = s.sendOnConn(p, mayDial)
	case l == nil:
		err = errNoListener
	default:
		if sent := s.sendAtOnce(l, p); sent {
			return
		}
		if err = s.post(&l.out, p); errors.Is(err, errBacklog) {
			p.tx = nil // it is lost like any datagram, and will be retransmitted
		}
	}
	if err != nil {
		s.sendFailed(p, err)
	}
}

// sendAtOnce saves a datagram the goroutine of the outbox, if it overtakes none and no Tap is to see it.
//
// One in maxAtOnce is queued all the same. Its ordinary write wakes the runtime's monitor thread,
// without which a burst of signalling on every core would keep speech from being polled.
func (s *Stack) sendAtOnce(l *listener, p packet) bool {
	const maxAtOnce = 256
	if l.direct == nil || s.config.Tap != nil {
		return false
	}
	tried := l.tried.Add(1)
	sent := tried%maxAtOnce != 0 && l.out.empty() && l.direct.TrySend(p.raw, l.sourceFor(p.to), p.to.Remote)
	if sent && !p.keepAlive {
		s.count.sent.Add(1)
	}
	return sent
}

func (s *Stack) sendOnConn(p packet, mayDial bool) error {
	c, isNew, err := s.connFor(p, mayDial)
	if err != nil {
		return err
	}
	if isNew {
		if started := s.spawn(c.dial); !started {
			return errClosed
		}
	}
	if err = s.post(&c.out, p); err != nil {
		c.close(err)
	}
	return err
}

func (s *Stack) sendFailed(p packet, cause error) {
	if p.redial != nil {
		s.send(packet{to: *p.redial, raw: p.raw}, true)
		return
	}
	s.count.sendErrors.Add(1)
	s.log.Debug("SIP message not sent", "protocol", p.to.Protocol, "to", p.to.Remote, "cause", cause)
	if p.tx != nil {
		s.soon(func() { p.tx.undelivered(p.to.Protocol) })
	}
}

func (s *Stack) post(o *outbox, p packet) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.bytes+len(p.raw) > s.limits.Backlog {
		return errBacklog
	}
	if o.bytes == 0 {
		if started := s.spawn(func() { s.drain(o) }); !started {
			return errClosed
		}
	}
	o.queue = append(o.queue, p)
	o.bytes += len(p.raw)
	return nil
}

func (s *Stack) drain(o *outbox) {
	written := 0
	for {
		o.mu.Lock()
		batch := o.queue
		o.queue = nil
		o.bytes -= written
		o.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		written = 0
		for _, p := range batch {
			written += len(p.raw)
			if !p.keepAlive {
				// Before the write, so that a capture never has an answer ahead of its request.
				s.tap(Sent, p.to, p.raw)
				s.count.sent.Add(1)
			}
			if err := o.write(p); err != nil {
				s.sendFailed(p, err)
			}
		}
	}
}

func (o *outbox) empty() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.bytes == 0
}

// flush waits until the outbox is empty, or the deadline.
func (o *outbox) flush(deadline time.Time) {
	for !o.empty() && time.Now().Before(deadline) {
		time.Sleep(time.Millisecond)
	}
}
