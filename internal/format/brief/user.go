package brief

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/yamldoc"
)

// profile reads a user, who has only the rights that are listed.
func (d Domain) profile(id calls.ID, v yamldoc.Value) *calls.Profile {
	p := &calls.Profile{ID: id}
	yamldoc.Fields{
		"rights":   userRights(&p.Rights),
		"disabled": yamldoc.Bool(&p.Disabled),

		"max_calls":          yamldoc.Int(&p.MaxCalls, 1, maxCount),
		"max_affiliations":   yamldoc.Int(&p.MaxAffiliations, 1, maxCount),
		"max_authorisations": yamldoc.Int(&p.MaxAuthorisations, 1, maxCount),

		"emergency_group":      yamldoc.As(&p.EmergencyGroup, d.ID),
		"imminent_peril_group": yamldoc.As(&p.ImminentPerilGroup, d.ID),
		"alert_group":          yamldoc.As(&p.AlertGroup, d.ID),

		"implicit_affiliations": yamldoc.List(&p.ImplicitAffiliations, d.ID),
		"private_call_list":     yamldoc.List(&p.PrivateCallList, d.ID),
		"incoming_call_list":    yamldoc.List(&p.IncomingCallList, d.ID),
	}.Read(v)
	return p
}

func userRights(r *calls.Rights) yamldoc.Reader {
	return yamldoc.Flags(map[string][]*bool{
		"emergency":             {&r.Emergency},
		"imminent-peril":        {&r.ImminentPeril},
		"alert":                 {&r.Alert},
		"cancel-emergency":      {&r.CancelEmergency},
		"cancel-imminent-peril": {&r.CancelImminentPeril},
		"cancel-alert":          {&r.CancelAlert},
		"non-acknowledged":      {&r.NonAcknowledged},
		"regroup":               {&r.Regroup},

		"private-call":             {&r.PrivateCall},
		"call-any-user":            {&r.CallAnyUser},
		"be-called":                {&r.BeCalled},
		"called-by-any-user":       {&r.CalledByAnyUser},
		"automatic-commencement":   {&r.AutomaticCommencement},
		"manual-commencement":      {&r.ManualCommencement},
		"force-auto-answer":        {&r.ForceAutoAnswer},
		"first-to-answer":          {&r.FirstToAnswer},
		"emergency-private":        {&r.EmergencyPrivate},
		"cancel-emergency-private": {&r.CancelEmergencyPrivate},

		"remote-ambient": {&r.RemoteAmbient},
		"local-ambient":  {&r.LocalAmbient},

		// What it takes to make and receive ordinary private calls.
		"private": {&r.PrivateCall, &r.CallAnyUser, &r.BeCalled, &r.AutomaticCommencement, &r.ManualCommencement},
	})
}
