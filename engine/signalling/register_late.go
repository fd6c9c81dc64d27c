package signalling

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// CSeq orders only the REGISTERs of one Call-ID. When a device has just changed that, a REGISTER with yet another
// may be from before the change, and would move the device to a dead flow. Or the device has restarted again, or has
// one Call-ID for each of its networks. An OPTIONS on the request's flow tells which.

const (
	// maxRegisterDelay is how long a REGISTER may be on its way: as long as its transaction lasts.
	maxRegisterDelay = 32 * time.Second
	// flowCheckTime is how long such a REGISTER waits for the answer. By UDP, the OPTIONS is sent three times meanwhile.
	flowCheckTime = 3 * time.Second
)

// doubtAfter returns the contact's DoubtUntil for a device that the request moves from a place.
func (a *authorisation) doubtAfter(before place) time.Time {
	switch now := a.runtime.Clock.Now(); {
	case before.boot != "" && before.boot != a.boot:
		return now.Add(maxRegisterDelay)
	case now.Before(before.contact.DoubtUntil):
		return before.contact.DoubtUntil
	}
	return time.Time{}
}

// mayBeLate is asked before the token is read, so any of the identity's devices that the request could name counts.
func (g *registration) mayBeLate() bool {
	devices := g.users.Registered(g.identity)
	if g.contact.ThirdParty || g.flowChecked || slices.ContainsFunc(devices, g.hasCallIDOf) {
		return false
	}
	return slices.ContainsFunc(devices, func(c participating.Client) bool {
		ct := contactOf(c)
		return g.runtime.Clock.Now().Before(ct.DoubtUntil) && !g.isSameWay(ct) && strings.EqualFold(ct.Instance, g.contact.Instance)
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
