package dialog

import (
	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

// maxPracks is more than we expect to have sent in an early dialog. The CSeq of its BYE must be above theirs.
const maxPracks = 100

// EndLateAnswer acknowledges a device's 2xx to an invitation that has been given up, and ends its dialog
// (RFC 3261 13.2.2.4). The device would otherwise believe in the call, with its microphone open, for 32 s more.
// The response says all that this takes, so nothing is kept for it.
func (a *Agent) EndLateAnswer(at Location, res *sip.Response) {
	from, err := header.FirstAddress(res, "From")
	if err != nil || at.URI == "" {
		return
	}
	p := Path{Flow: at.Flow, CallID: header.Get(res, "Call-ID"), LocalTag: from.Tag(), Local: header.Get(res, "From"), LocalSeq: res.CSeq().SeqNo}
	if err := p.learn(res, "To"); err != nil {
		return
	}
	if u := a.usage(usageID{p.CallID, p.LocalTag}); u == nil {
		a.ackAndBye(p)
	} else if d, isDialog := u.role.(*Dialog); isDialog {
		d.box.Offer(maxBacklog, a.whileOpen(func() {
			if d.over && d.phase == calling && d.device != nil && d.device.Sends(at.Flow) {
				a.ackAndBye(p)
			}
		}))
	}
}

// ackAndBye counts among the agent's open requests. Past their limit it does nothing, and the 2xx comes again.
func (a *Agent) ackAndBye(p Path) {
	if err := a.countSent(); err != nil {
		return
	}
	network := a.cfg.Network
	network.Ack(p.Flow, p.request(sip.ACK, p.LocalSeq, Content{}))
	p.LocalSeq += maxPracks
	network.Request(p.Flow, p.next(sip.BYE, Content{}), func(res *sip.Response) {
		if !res.IsProvisional() {
			a.decrement(&a.counts.Sent)
		}
	})
}
