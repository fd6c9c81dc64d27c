package dialog

import (
	"cmp"
	"time"

	"github.com/emiago/sipgo/sip"
)

// How long a device's dialog waits for it.
const (
	// grace is how long it may be unreachable.
	grace = 30 * time.Second
	// invitationWait replaces grace while our INVITE has had no response. It covers a quick reconnection,
	// and does not keep the caller waiting, nor a place in the call taken, for a device that is long gone.
	invitationWait = 2 * time.Second
	// responseWait is how long it may take to respond to an INVITE at all. By UDP, that is sent four times meanwhile.
	responseWait = 4 * time.Second
	// maxSilence is how long it may say nothing before it is probed. The probe takes 32 s to fail.
	maxSilence = time.Minute
)

// liveness is what a dialog knows of whether its device is still there.
type liveness struct {
	heard      time.Time // set by each request and response of the device's
	graceTimer *Timer    // from when it becomes unreachable until it is heard, or the dialog ends
	probeTimer *Timer    // from the 2xx until the dialog ends
	probing    bool      // from an OPTIONS until its final response
	// responseTimer runs from our first INVITE until the device's own first response, or any final one.
	responseTimer *Timer
	// acked is our last ACK for a 2xx, which is sent again if the device moves while it may still wait for it.
	acked sentAck
}

type sentAck struct {
	seq uint32
	at  time.Time
}

// SetDevice makes the peer a device. It is called once, from Config.OnInvite or from the bind of Restore.
func (d *Dialog) SetDevice(device Device) {
	d.enlist(device)
	d.attach()
	if d.offer != nil {
		d.listInvite()
		return
	}
	if d.location.Unreachable {
		d.unreachable()
	}
}

func (d *Dialog) reached() {
	d.heard = d.now()
	d.graceTimer.Stop()
	d.graceTimer = nil
}

// inGrace reports that the device is unreachable, and is being waited for.
func (d *Dialog) inGrace() bool { return d.graceTimer != nil }

func (d *Dialog) unreachable() {
	if d.over || d.inGrace() {
		return
	}
	wait := grace
	if d.phase == calling && !d.call.tx.proceeding {
		wait = invitationWait
	}
	d.graceTimer = d.After(wait, func() { d.abort(Disconnected) })
	if d.path.Flow.Conn == 0 { // An ICMP error may be stale or forged, and an answer shows that.
		d.probe()
	}
}

func (d *Dialog) unanswered() {
	if h, ok := d.handler.(DeviceHandler); ok && !d.over {
		h.Unanswered()
	}
}

// watchSilence probes the device whenever it has been silent for too long.
func (d *Dialog) watchSilence() {
	if d.device == nil || d.over {
		return
	}
	left := maxSilence - d.now().Sub(d.heard)
	if left <= 0 {
		d.probe()
		left = maxSilence
	}
	d.probeTimer = d.After(left, d.watchSilence)
}

// probe asks whether the device still has the dialog (RFC 3261 11). An open request asks that already, but for a
// re-INVITE that has had a provisional response. The probe stays out of the queue, where an emergency would wait for it.
func (d *Dialog) probe() {
	asking := d.busy && (d.reinviteTx == nil || !d.reinviteTx.proceeding)
	if d.phase != confirmed || asking || d.probing {
		return
	}
	d.probing = true
	sent := d.now()
	d.ask(d.path.next(sip.OPTIONS, Content{}), func(res *sip.Response) {
		d.probing = false
		outdated := res.StatusCode == sip.StatusRequestTimeout && d.heard.After(sent)
		if saysGone(res) && !outdated {
			d.end(Ending{Cause: Gone, Response: res}, 0, Content{})
		}
	})
}

// moved gives the device, on its new flow, the responses and the ACK that it may still wait for.
func (d *Dialog) moved(from Location) {
	if o := d.offer; o != nil {
		d.copyResponses(o.received)
		d.resend(cmp.Or(o.last, o.response(sip.StatusTrying, "", Content{})))
	}
	if m := d.inbound; m != nil {
		d.copyResponses(m.received)
	}
	if u := d.unacked; u != nil {
		d.copyResponses(u.received)
		d.resend(u.response)
	}
	if d.phase == confirmed && d.now().Sub(d.acked.at) < transactionTimeout {
		d.agent.cfg.Network.Ack(d.path.Flow, d.path.request(sip.ACK, d.acked.seq, Content{}))
	}
	d.Post(func() {
		if h, ok := d.handler.(DeviceHandler); ok {
			h.Moved(from.whereabouts())
		}
	})
}

func (d *Dialog) resend(res *sip.Response) {
	if d.canSend() {
		d.agent.cfg.Network.Resend(d.path.Flow, res)
	}
}
