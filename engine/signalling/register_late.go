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

// A binder is authorise or renew.
type binder func(settle func(before place), done func(participating.Binding)) *calls.Refusal

// unlessLate binds at once, or when the sender has answered. Only one that has proved its user is asked, since the
// OPTIONS shows that a device has just restarted.
func (g *registration) unlessLate(provedUser func() calls.ID, bind binder) *calls.Refusal {
	doubted := g.doubtedDevices()
	if len(doubted) > 0 {
		user := provedUser()
		doubted = slices.DeleteFunc(doubted, func(c participating.Client) bool { return c.User != user })
	}
	if len(doubted) == 0 {
		return bind(g.settle, g.registered)
	}
	g.checkFlow(func(answered bool) {
		refusal := &calls.Refusal{Status: calls.ServerInternalError, Detail: "the device has just registered with another Call-ID"}
		if answered {
			refusal = bind(g.settle, g.registered)
		}
		if refusal != nil {
			g.wired.Refused(refusal)
			g.reply(refusal)
		}
	})
	return nil
}

// verifiedUser is empty if the token or the key is refused.
func (g *registration) verifiedUser() calls.ID {
	claims, refusal := g.verify()
	if refusal != nil {
		return ""
	}
	return claims.MCPTTID
}

// doubtedDevices returns those that the request could move, and that have just changed their Call-ID.
func (g *registration) doubtedDevices() []participating.Client {
	devices := g.users.Registered(g.identity)
	if g.contact.ThirdParty || slices.ContainsFunc(devices, g.hasCallIDOf) {
		return nil
	}
	return slices.DeleteFunc(devices, func(c participating.Client) bool {
		ct := contactOf(c)
		return !g.runtime.Clock.Now().Before(ct.DoubtUntil) || g.isSameWay(ct) || !strings.EqualFold(ct.Instance, g.contact.Instance)
	})
}

// checkFlow sends an OPTIONS on the request's flow, and calls done once.
func (g *registration) checkFlow(done func(answered bool)) {
	var once sync.Once
	settle := func(answered bool) { once.Do(func() { done(answered) }) }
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
