package dialog

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

// maxRetryAfter is the longest Retry-After that a change waits for (RFC 3261 14.2).
const maxRetryAfter = 10 * time.Second

// A Change is a re-INVITE or an UPDATE of ours.
type Change struct {
	// Update sends UPDATE rather than INVITE.
	Update bool
	// Build is called each time that the request is about to be sent, so that it is never stale.
	// With false, nothing is sent.
	Build func() (Content, bool)
	// Done, which may be nil, is called once and before Ended: with the last final response, after any
	// retries for glare, or with nil if Build declined or the dialog ended first.
	Done func(*sip.Response)

	info     bool // it is an INFO
	attempts int  // raised each time that it is sent
}

func (c *Change) report(res *sip.Response) {
	if c.Done != nil {
		c.Done(res)
	}
}

// Change queues a re-INVITE or UPDATE. Our requests go one at a time, once the dialog is confirmed
// and the peer's own change is complete. With 16 waiting, it returns ErrLimit.
func (d *Dialog) Change(c Change) error {
	switch {
	case d.over:
		return ErrEnded
	case len(d.queue) >= maxQueued:
		return ErrLimit
	}
	d.queue = append(d.queue, &c)
	d.Post(d.advance)
	return nil
}

// Info queues an INFO behind our changes, so that a lost request is never overtaken by a higher
// CSeq. It goes after the ACK. Done is as in Change.
func (d *Dialog) Info(c Content, done func(*sip.Response)) error {
	return d.Change(Change{info: true, Build: func() (Content, bool) { return c, true }, Done: done})
}

// advance sends the first of the queue, if the dialog is free (RFC 3261 14.1).
func (d *Dialog) advance() {
	for len(d.queue) > 0 && d.phase == confirmed && !d.busy && d.retryTimer == nil && d.inbound == nil && d.unacked == nil {
		c := d.queue[0]
		content, ok := c.Build()
		switch {
		case d.over:
		case ok:
			d.transmit(c, content)
		default:
			d.dequeue(nil)
		}
	}
}

func (d *Dialog) dequeue(res *sip.Response) {
	c := d.queue[0]
	d.queue = append([]*Change(nil), d.queue[1:]...) // nil once it is empty, so that an idle dialog holds no array
	c.report(res)
}

func (d *Dialog) transmit(c *Change, content Content) {
	d.busy = true
	d.offering = !c.info && (!c.Update || len(content.Body) > 0)
	c.attempts++
	done := func(res *sip.Response) { d.changeAnswered(c, res) }
	switch {
	case c.info:
		d.ask(d.path.next(sip.INFO, content), done)
	case c.Update:
		d.ask(d.path.next(sip.UPDATE, d.introduce(d.askForTimer(content))), done)
	default:
		d.reinvite(c, d.path.next(sip.INVITE, d.introduce(d.askForTimer(content))))
	}
	if d.path.LocalSeq-d.savedSeq >= seqBetweenSaves {
		d.changed()
	}
}

func (d *Dialog) reinvite(c *Change, req *sip.Request) {
	seq, early := d.path.LocalSeq, &earlyDialog{path: d.path}
	var ack *sip.Request // set by the first 2xx
	tx := d.send(req, func(res *sip.Response) {
		switch {
		case ack != nil:
			if res.IsSuccess() {
				d.agent.cfg.Network.Ack(d.path.Flow, ack)
			}
		case res.IsProvisional():
			d.prack(early, res, seq)
		default:
			d.changeTimer.Stop()
			if res.IsSuccess() {
				_ = d.path.retarget(res) // without a usable Contact, the target stays
				ack = d.path.request(sip.ACK, seq, Content{})
				d.agent.cfg.Network.Ack(d.path.Flow, ack)
				d.acked = sentAck{seq, d.now()}
			}
			d.changeAnswered(c, res)
		}
	})
	// After a provisional response, a transaction would wait for ever.
	d.changeTimer = d.After(transactionTimeout+t1, func() { tx.cancel() })
	d.reinviteTx = tx
}

func (d *Dialog) changeAnswered(c *Change, res *sip.Response) {
	d.busy, d.offering, d.reinviteTx = false, false, nil
	if d.over {
		return
	}
	if res.IsSuccess() && !c.info {
		_ = d.path.retarget(res) // without a usable Contact, the target stays
		d.learnMethods(res)
		d.restartSession(d.grantedTimer(res))
	}
	wait, again := d.retryTime(res)
	d.raiseInterval(res)
	if again && c.attempts < maxAttempts {
		d.retryTimer = d.After(wait, func() {
			d.retryTimer = nil
			d.advance()
		})
		return
	}
	if !saysGone(res) {
		d.dequeue(res)
		d.advance()
		return
	}
	d.queue = d.queue[1:]
	d.end(Ending{Cause: Gone, Response: res}, 0, Content{})
	c.report(res)
}

// retryTime says whether a refused request is to be sent again, and when (RFC 3261 14.1, RFC 4028 7.3).
func (d *Dialog) retryTime(res *sip.Response) (wait time.Duration, again bool) {
	const unit = 10 * time.Millisecond
	switch res.StatusCode {
	case sip.StatusRequestPending:
		if d.caller {
			return time.Duration(d.agent.between(210, 400)) * unit, true
		}
		return time.Duration(d.agent.between(0, 200)) * unit, true
	case sip.StatusInternalServerError:
		wait, err := header.Seconds(res, "Retry-After", header.MaxSeconds)
		return wait, err == nil && wait <= maxRetryAfter
	default:
		return 0, d.demandedInterval(res) > 0
	}
}
