package signalling

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

// outbound is the server as its engine sees it.
type outbound struct{ *Server }

func (o outbound) CanReach(id calls.ID) bool { return o.config.route(id) != nil }

func (o outbound) Send(out engine.Signal) {
	switch sig := out.Signal.(type) {
	case calls.Invitation:
		o.sendInvitation(sig, out)
	case calls.Provisional:
		o.onLeg(sig.Leg, func(l *leg) { l.progress(sig) })
	case calls.Answer:
		o.onLeg(sig.Leg, func(l *leg) { l.answer(sig, out) })
	case calls.Refuse:
		o.onLeg(sig.Leg, func(l *leg) { l.refuse(sig.Refusal) })
	case calls.Reinvitation:
		o.onLeg(sig.Leg, func(l *leg) { l.reinvite(sig, *out.Media) })
	case calls.Info:
		o.onLeg(sig.Leg, func(l *leg) { l.inform(sig) })
	case calls.Release:
		o.onLeg(sig.Leg, func(l *leg) { l.release(sig) })
	case calls.Notice:
		o.notice(sig)
	case calls.Conference:
		o.notifyConference(sig)
	case calls.RegroupNotice:
		o.regroupNotice(sig)
	case calls.RegroupOrder:
		o.regroupOrder(sig, out.Done)
	}
}

func (o outbound) Resume(id calls.LegID, stored []byte) error {
	var kept keptLeg
	if err := json.Unmarshal(stored, &kept); err != nil {
		return err
	}
	kept.Dialog.Contact = o.contactOn(kept.Dialog.Contact.User, kept.Dialog.Contact.Params)
	l := &leg{server: o.Server, id: id, legState: kept.Leg, answered: true}
	err := o.addLeg(l, func() (*dialog.Dialog, error) { return o.agent.Restore(kept.Dialog, l.resume) })
	if _, bound := o.users.Client(l.Party); err == nil && !bound {
		o.endLegs(l.Party)
	}
	return err
}

// onLeg runs f in a leg's mailbox, unless the leg has ended.
func (s *Server) onLeg(id calls.LegID, f func(*leg)) {
	s.mu.Lock()
	l := s.legs[id]
	s.mu.Unlock()
	if l != nil {
		l.dialog.Post(func() { f(l) })
	}
}

// addLeg makes a leg's dialog and lists the leg under one lock, which the dialog's first callback waits
// for, so that it cannot end before it is listed.
func (s *Server) addLeg(l *leg, open func() (*dialog.Dialog, error)) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l.dialog, err = open()
	if err != nil {
		return err
	}
	s.legs[l.id] = l
	if l.Party.Device != "" {
		s.legsOf[l.Party] = append(s.legsOf[l.Party], l)
	}
	return nil
}

func (l *leg) bind(*dialog.Dialog) dialog.Handler {
	l.server.mu.Lock()
	defer l.server.mu.Unlock()
	return l
}

// resume is bind for a leg that has been restored.
func (l *leg) resume(d *dialog.Dialog) dialog.Handler {
	handler := l.bind(d)
	if device := l.server.deviceOf(l.Party); device != nil {
		d.SetDevice(device)
	}
	now := d.Whereabouts()
	l.MediaAgreedAt = cmp.Or(l.MediaAgreedAt, now) // Release 1 stored none.
	l.Stale = l.Stale || l.MediaAgreedAt != now
	l.offerIfStale()
	return handler
}

func (s *Server) removeLeg(l *leg) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.legs, l.id)
	s.legsOf[l.Party] = slices.DeleteFunc(s.legsOf[l.Party], func(o *leg) bool { return o == l })
	if len(s.legsOf[l.Party]) == 0 {
		delete(s.legsOf, l.Party)
	}
}

func (s *Server) partyLegs(p calls.Party) []*leg {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.legsOf[p])
}
