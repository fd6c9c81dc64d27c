package documents

import "github.com/isfocus/mcptt/calls"

const profileSpace = "urn:3gpp:mcptt:user-profile:1.0"

// ParseProfile reads a user profile (TS 24.484 8.3). The user is the <MCPTTUserID>, or else the
// XUI-URI. The error names every fault with its line.
func ParseProfile(data []byte) (*calls.Profile, error) {
	return parseProfile("", data, places{})
}

// parseProfile also refuses a user that another file has defined.
func parseProfile(file string, data []byte, defined places) (*calls.Profile, error) {
	r := &reader{spaces: []string{profileSpace, policySpace}}
	s := r.root(data, "mcptt-user-profile")
	if len(s.elements) == 0 {
		return nil, r.err(file)
	}
	groupCall, onNetwork := s.find("Common/MCPTT-group-call"), s.find("OnNetwork")
	p := &calls.Profile{
		Disabled: !s.find("Status").boolean(true),

		MaxCalls:          groupCall.find("MaxSimultaneousCallsN6").limit(),
		MaxAffiliations:   onNetwork.find("MaxAffiliationsN2").limit(),
		MaxAuthorisations: onNetwork.find("user-max-simultaneous-authorizations").limit(),

		EmergencyGroup:     dedicatedGroup(groupCall.find("EmergencyCall/MCPTTGroupInitiation/entry")),
		ImminentPerilGroup: dedicatedGroup(groupCall.find("ImminentPerilCall/MCPTTGroupInitiation/entry")),
		AlertGroup:         dedicatedGroup(groupCall.find("EmergencyAlert/entry")),

		ImplicitAffiliations: onNetwork.find("ImplicitAffiliations/entry/uri-entry").ids(),
		PrivateCallList:      s.find("Common/PrivateCall/PrivateCallList/PrivateCallURI/uri-entry").ids(),
		IncomingCallList:     onNetwork.find("IncomingPrivateCallList/PrivateCallURI/uri-entry").ids(),
	}
	named := s.elements[0]
	if user := s.find("Common/MCPTTUserID/uri-entry"); len(user.elements) > 0 {
		p.ID, named = user.id(), user.elements[0]
	} else {
		p.ID = r.idAttr(named, "XUI-URI")
	}
	actions := profileActions(&p.Rights)
	r.ruleset(s, actions).grant(p.ID, actions)
	if err := r.err(file); err != nil {
		return nil, err
	}
	return p, defined.claim(p.ID, file, named.Line)
}

// dedicatedGroup returns the group to which entries confine their action, if they do.
func dedicatedGroup(entries selection) calls.ID {
	uris := selection{r: entries.r}
	for _, e := range entries.elements {
		if e.Attr("entry-info") == "DedicatedGroup" {
			uris.elements = append(uris.elements, uris.r.only(uris.r.at(e), "uri-entry").elements...)
		}
	}
	return uris.id()
}

func profileActions(r *calls.Rights) map[string]*bool {
	return map[string]*bool{
		"allow-emergency-group-call":     &r.Emergency,
		"allow-imminent-peril-call":      &r.ImminentPeril,
		"allow-activate-emergency-alert": &r.Alert,
		"allow-cancel-group-emergency":   &r.CancelEmergency,
		"allow-cancel-imminent-peril":    &r.CancelImminentPeril,
		"allow-cancel-emergency-alert":   &r.CancelAlert,
		"allow-regroup":                  &r.Regroup,

		"allow-to-receive-non-acknowledged-users-information": &r.NonAcknowledged,

		"allow-private-call":                          &r.PrivateCall,
		"allow-private-call-to-any-user":              &r.CallAnyUser,
		"allow-private-call-participation":            &r.BeCalled,
		"allow-to-receive-private-call-from-any-user": &r.CalledByAnyUser,
		"allow-automatic-commencement":                &r.AutomaticCommencement,
		"allow-manual-commencement":                   &r.ManualCommencement,
		"allow-force-auto-answer":                     &r.ForceAutoAnswer,
		"allow-request-first-to-answer-call":          &r.FirstToAnswer,
		"allow-emergency-private-call":                &r.EmergencyPrivate,
		"allow-cancel-private-emergency-call":         &r.CancelEmergencyPrivate,

		"allow-request-remote-initiated-ambient-listening":  &r.RemoteAmbient,
		"allow-request-locally-initiated-ambient-listening": &r.LocalAmbient,
	}
}
