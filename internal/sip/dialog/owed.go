package dialog

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// maxOwed bounds each list of what is kept for a device. The oldest entry gives way.
	maxOwed = 16
	// refusalLife is how long a device may still be waiting for the refusal of its INVITE.
	refusalLife = 2 * transactionTimeout
)

// owed is what a device may have missed of dialogs that are over. Each entry is kept until the device is
// reached or forgotten.
type owed struct {
	byes     []owedBye
	refusals []owedRefusal
}

type owedBye struct {
	path     Path
	location Location // where it was last sent
	content  Content
	attempts int
}

type owedRefusal struct {
	response *sip.Response
	location Location // where it was sent
	until    time.Time
}

func appendOwed[T any](list []T, entry T) []T {
	return append(list[max(0, len(list)+1-maxOwed):], entry)
}

// Forget drops what is kept for a device whose binding has ended.
func (a *Agent) Forget(device Device) { a.takeOwed(device) }

func (a *Agent) takeOwed(device Device) (taken owed) {
	a.editDevice(device, func(s *deviceState) { taken, s.owed = s.owed, owed{} })
	return taken
}

func (a *Agent) sendOwed(device Device) {
	taken := a.takeOwed(device)
	for _, r := range taken.refusals {
		if now, _ := device.Locate(); now.URI != "" && !now.SameWay(r.location) && a.cfg.Clock.Now().Before(r.until) {
			a.cfg.Network.Resend(now.Flow, r.response)
		}
	}
	for _, bye := range taken.byes {
		u := a.standAlone(bye.path)
		u.location = bye.location
		u.run(func() {
			u.enlist(device)
			u.follow()
			u.sayBye(bye.content, bye.attempts+1, func(*sip.Response) { u.delist() })
		})
	}
}

// sayBye sends a BYE. One that a device misses is kept for its return, however late: until it is told, it may
// go on sending from an open microphone.
func (u *usage) sayBye(c Content, attempt int, done func(*sip.Response)) {
	u.ask(u.path.next(sip.BYE, c), func(res *sip.Response) {
		if u.device != nil && missed(res) && attempt < maxAttempts {
			bye := owedBye{path: u.path, location: u.location, content: c, attempts: attempt}
			u.owe(func(o *owed) { o.byes = appendOwed(o.byes, bye) })
		}
		done(res)
	})
}

// sayNo refuses a request of the peer's. Nothing tells whether a device has had that, so it is kept for a while in
// case the device has moved. After our 100 it would wait for ever.
func (u *usage) sayNo(r *received, status int, c Content) {
	res := r.response(status, u.path.LocalTag, c)
	if sent := r.tx.Respond(res); !sent || u.device == nil {
		return
	}
	now := u.now()
	refusal := owedRefusal{response: res, location: u.location, until: now.Add(refusalLife)}
	u.owe(func(o *owed) {
		o.refusals = appendOwed(slices.DeleteFunc(o.refusals, func(old owedRefusal) bool { return old.until.Before(now) }), refusal)
	})
}

func (u *usage) owe(add func(*owed)) {
	a := u.agent
	a.editDevice(u.device, func(s *deviceState) { add(&s.owed) })
	// The device may have gone, or moved, before the entry was made.
	if now, bound := u.device.Locate(); !bound {
		a.Forget(u.device)
	} else if !now.SameWay(u.location) {
		a.sendOwed(u.device)
	}
}
