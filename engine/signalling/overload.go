package signalling

import (
	"bytes"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/body"
	"github.com/isfocus/mcptt/internal/dialog"
	"github.com/isfocus/mcptt/internal/protect"
	"github.com/isfocus/mcptt/internal/transport"
)

const (
	// burstSeconds is how many seconds' worth of requests a source may send at once.
	burstSeconds = 2
	// vitalRate is how many requests a second a client may have looked at, past the limits, in case they are vital.
	vitalRate  = 20
	maxSources = 1 << 16
)

// admit sheds load before any state is made (10.1.1.4.2 step 1). It runs on the reading goroutine.
func (s *Server) admit(flow transport.Flow, req *sip.Request) (int, dialog.Content) {
	from, now := s.bindingOf(flow, req), s.host.Clock.Now()
	// A stranger is counted by its address alone, or a new port would give it a new allowance.
	id := source{addr: netip.AddrPortFrom(flow.Remote.Addr(), 0)}
	if from.bound {
		id.addr = flow.Remote
	}
	var cause string
	switch {
	case s.stack != nil && s.stack.Stats().Requests > s.config.Limits.RequestsInFlight:
		cause = "too many requests are in flight"
	case !from.trusted && !s.rates.allow(id, s.config.Limits.RatePerSource, now):
		cause = "too many requests from this source"
	default:
		return 0, dialog.Content{}
	}
	id.vital = true
	if (from.trusted || from.bound && s.rates.allow(id, vitalRate, now)) && vital(req, from) {
		return 0, dialog.Content{}
	}
	refusal := &calls.Refusal{Status: calls.ServerInternalError, Detail: cause}
	s.host.Refused(refusal)
	return int(refusal.Status), s.refusal(contact{}, refusal)
}

// vital reports an emergency call or an alert, whose right is checked later, or the renewal of a
// binding, without which a call in progress would end.
func vital(req *sip.Request, from sender) bool {
	element := map[sip.RequestMethod]string{sip.INVITE: "emergency-ind", sip.MESSAGE: "alert-ind"}[req.Method]
	if element == "" || !bytes.Contains(req.Body(), []byte(element)) {
		return req.Method == sip.REGISTER
	}
	_, info, _ := read(req, contactOf(from.client), protect.Protection{})
	return info.Emergency == body.True || info.Alert == body.True
}

type source struct {
	addr  netip.AddrPort
	vital bool
}

// rates is a leaky bucket for each source, kept as the time at which it will be empty.
type rates struct {
	mu    sync.Mutex
	empty map[source]time.Time
}

func (r *rates) allow(id source, perSecond int, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.empty == nil || len(r.empty) >= maxSources {
		r.empty = map[source]time.Time{} // which forgives each source one burst
	}
	at := r.empty[id]
	if at.Before(now) {
		at = now
	}
	if at.Sub(now) >= burstSeconds*time.Second {
		return false
	}
	r.empty[id] = at.Add(time.Second / time.Duration(perSecond))
	return true
}
