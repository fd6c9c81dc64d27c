package signalling

import (
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// CSeq orders only the REGISTERs of one Call-ID. One with a Call-ID that its device has just left may have been
// delayed, and would move the device back to a dead flow. Or the device has one Call-ID for each of its networks,
// and has gone back. An OPTIONS on the request's flow tells which.

const (
	// maxRegisterDelay is how long a REGISTER may be on its way: as long as its transaction lasts.
	maxRegisterDelay = 32 * time.Second
	// flowCheckTime is how long such a REGISTER waits for the answer. By UDP, the OPTIONS is sent three times meanwhile.
	flowCheckTime = 3 * time.Second
)

// A formerBoot is one that a device has left, and the time until which a REGISTER with it may be late.
type formerBoot struct {
	Boot  string    `json:"Boot"`
	Until time.Time `json:"Until"`
}

// formerBootAfter returns what is to be remembered when the request moves a device from a place.
func (a *authorisation) formerBootAfter(before place) formerBoot {
	switch now := a.runtime.Clock.Now(); {
	case before.boot != "" && before.boot != a.boot:
		return formerBoot{Boot: before.boot, Until: now.Add(maxRegisterDelay)}
	case now.Before(before.contact.Former.Until):
		return before.contact.Former
	}
	return formerBoot{}
}

func (g *registration) mayBeLate() bool {
	now := g.runtime.Clock.Now()
	return !g.contact.ThirdParty && !g.flowChecked && slices.ContainsFunc(g.users.Registered(g.identity), func(c participating.Client) bool {
		ct := contactOf(c)
		return ct.Former.Boot == g.boot && now.Before(ct.Former.Until) && !g.isSameWay(ct)
	})
}

// checkFlow serves the request afresh if its sender answers an OPTIONS, and refuses it otherwise.
func (g *registration) checkFlow() {
	var once sync.Once
	settle := func(answered bool) {
		once.Do(func() {
			if answered {
				g.serveOutsideDialog(g.in, true)
			} else {
				g.reply(&calls.Refusal{Status: calls.ServerInternalError, Detail: "the device has just registered with another Call-ID"})
			}
		})
	}
	options := g.newRequest(recipient{contact: g.contact, to: g.identity}, g.config.Identities.Participating, nil)
	for _, hop := range g.contact.Path {
		address, _ := header.ParseAddress(hop) // pathOf has read it
		options.Routes = append(options.Routes, address.URI)
	}
	stop := g.runtime.Clock.AfterFunc(flowCheckTime, func() { settle(false) })
	// If it cannot be sent, the timer refuses the request.
	_ = g.agent.Send(sip.OPTIONS, options, func(res *sip.Response) {
		stop()
		settle(!slices.Contains(noDeviceThere, res.StatusCode))
	})
}

// noDeviceThere are the statuses by which a transport or a proxy says that it has not reached a device.
var noDeviceThere = []int{404, 408, 430, 480, 500, 503}
