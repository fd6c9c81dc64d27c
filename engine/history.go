package engine

import (
	"fmt"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
)

// maxHistory is how many of a call's last steps are kept.
const maxHistory = 128

// A Step is one message of a call, for a ladder.
type Step struct {
	Time time.Time
	// User is the other end. It is empty for a floor message that went to several.
	User    calls.ID
	Sent    bool
	Message string
}

// history is a ring of steps.
type history struct {
	steps []Step
	next  int
}

func (c *call) record(l *leg, sent bool, message string) {
	step, h := Step{Time: c.session.now(), Sent: sent, Message: message}, &c.history
	if l != nil {
		step.User = l.Party.User
	}
	if h.steps == nil {
		h.steps = make([]Step, 0, maxHistory/4)
	}
	if len(h.steps) < maxHistory {
		h.steps = append(h.steps, step)
		return
	}
	h.steps[h.next], h.next = step, (h.next+1)%maxHistory
}

func (h *history) list() []Step {
	return append(append([]Step{}, h.steps[h.next:]...), h.steps[:h.next]...)
}

// recordSignal notes what is sent on a leg, in SIP's words.
func (s *session) recordSignal(signal calls.Signal) {
	var id calls.LegID
	var message string
	switch sig := signal.(type) {
	case calls.Invitation:
		id, message = sig.Leg, indicating("INVITE", sig.Indications)
	case calls.Answer:
		id, message = sig.Leg, "200"
		for _, code := range sig.Warnings {
			message += fmt.Sprintf(", warning %d", code)
		}
	case calls.Refuse:
		id, message = sig.Leg, sig.Refusal.Error()
	case calls.Reinvitation:
		id, message = sig.Leg, indicating("re-INVITE", sig.Indications)
	case calls.Info:
		id, message = sig.Leg, indicating("INFO", sig.Indications)
	case calls.Release:
		id, message = sig.Leg, strings.TrimSpace("release "+string(sig.Reason))
	}
	if l := s.leg(id); l != nil {
		s.call.record(l, true, message)
	}
}

func (c *call) recordEvent(l *leg, event calls.LegEvent) {
	switch e := event.(type) {
	case calls.Progress:
		c.record(l, false, fmt.Sprint(e.Status))
	case calls.Accepted:
		c.record(l, false, "200")
	case calls.Reinvite:
		c.record(l, false, indicating("re-INVITE", e.Indications))
	case calls.Ended:
		if e.Refusal != nil {
			c.record(l, false, e.Refusal.Error())
		} else if !l.state.Is(removed) {
			c.record(l, false, "left")
		}
	}
}

func indicating(message string, i calls.Indications) string {
	for n, value := range []calls.Indication{i.Emergency, i.ImminentPeril} {
		name := [...]string{" emergency", " imminent peril"}[n]
		switch value {
		case calls.True:
			message += name
		case calls.False:
			message += name + " over"
		}
	}
	return message
}
