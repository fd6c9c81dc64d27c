package signalling

import (
	"cmp"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/dialog"
)

// offerDelay lets a device that has moved send its own re-INVITE first, as many do on the 200 to their REGISTER.
// If ours crossed it, both would wait for seconds (RFC 3261 14.1). It is a round trip on a poor mobile network.
const offerDelay = 280 * time.Millisecond

var _ dialog.DeviceHandler = (*leg)(nil)

// Moved implements dialog.DeviceHandler.
func (l *leg) Moved(from dialog.Whereabouts) {
	l.MediaAgreedAt = cmp.Or(l.MediaAgreedAt, from)
	l.Stale = true
	l.moves++
	l.Changed()
	l.offerIfStale()
}

// offerIfStale has a re-INVITE find out whether a device that has moved still has the call, and where its media is.
func (l *leg) offerIfStale() {
	l.offerTimer.Stop()
	if !l.Stale || !l.dialog.Established() {
		return
	}
	l.offerTimer = l.dialog.After(offerDelay, func() {
		if l.Stale {
			l.server.wired.OfferAgain(l.id)
		}
	})
}

// agreed takes an offer and its answer. The offer was made after so many moves.
func (l *leg) agreed(moves int) {
	if moves == l.moves {
		l.Stale, l.MediaAgreedAt = false, l.dialog.Whereabouts()
	}
}

// refused takes the refusal of such an offer of ours. A device on another host could then neither hear nor talk,
// and must not seem to be in the call.
func (l *leg) refused(moves int) {
	if l.Stale && moves == l.moves && l.MediaAgreedAt.Host != l.dialog.Whereabouts().Host {
		l.dialog.Lose()
	}
}

// lostOnItsReturn reports a leg that a device has lost by its own word, after it registered anew: it does not know
// the dialog, or has refused our offer. Any other that sends 481 may have hung up, and its BYE been lost.
func (l *leg) lostOnItsReturn(e dialog.Ending) bool {
	moved := l.Stale || l.MediaAgreedAt != l.dialog.Whereabouts()
	return moved && e.Cause == dialog.Gone && (e.Response == nil || e.Response.StatusCode == sip.StatusCallTransactionDoesNotExists)
}
