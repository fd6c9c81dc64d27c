package calls

import "slices"

// rights are what one sender may do to one group's priority states (6.3.3.1.13).
type rights struct {
	emergency, peril, alert                   bool
	cancelEmergency, cancelPeril, cancelAlert bool
}

// vouched are the rights of another server of a temporary group, which has checked its own user.
var vouched = rights{true, true, true, true, true, true}

// rightsOf needs both the user profile and the group document to agree.
func rightsOf(d Documents, m Member) rights {
	p := d.Profile
	// A dedicated group that has been regrouped passes its place on, or its users would have nowhere to turn.
	here := func(dedicated ID) bool {
		return dedicated == "" || d.Group != nil && (dedicated == d.Group.ID || slices.Contains(d.Group.Constituents, dedicated))
	}
	if p.Disabled {
		return rights{}
	}
	return rights{
		emergency:       p.Rights.Emergency && m.Rights.Emergency && here(p.EmergencyGroup),
		peril:           p.Rights.ImminentPeril && m.Rights.ImminentPeril && here(p.ImminentPerilGroup),
		alert:           p.Rights.Alert && m.Rights.Alert && here(p.AlertGroup),
		cancelEmergency: p.Rights.CancelEmergency,
		cancelPeril:     p.Rights.CancelImminentPeril,
		cancelAlert:     p.Rights.CancelAlert,
	}
}

// checkRaise is steps 10 and 11 of 10.1.1.4.2.
func (r rights) checkRaise(i Indications) *Refusal {
	switch {
	case i.Emergency == True && !r.emergency: // 6.3.3.1.14
		return &Refusal{Status: Forbidden, Indications: Indications{Emergency: False, Alert: False}}
	case i.ImminentPeril == True && !r.peril:
		return &Refusal{Status: Forbidden, Indications: Indications{ImminentPeril: False}}
	}
	return nil
}

// checkCancel refuses the cancellation of a state with that state's indication (10.1.1.4.7, 10.1.1.4.8).
func (r rights) checkCancel(i Indications, p Priority) *Refusal {
	if i.cancels(p) && (p == Emergency && !r.cancelEmergency || p == ImminentPeril && !r.cancelPeril) {
		return &Refusal{Status: Forbidden, Indications: p.since(Normal)}
	}
	return nil
}
