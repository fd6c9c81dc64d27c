package documents

import (
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/docvalue"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

// MaxMembers is the most members that one group may list.
const MaxMembers = 10_000

var _ [MaxMembers]struct{} = [docvalue.MaxMembers]struct{}{} // The brief form has the same limit.

const (
	listServiceSpace   = "urn:oma:xml:poc:list-service"
	groupInfoSpace     = "urn:3gpp:ns:mcpttGroupInfo:1.0"
	resourceListsSpace = "urn:ietf:params:xml:ns:resource-lists"
)

// ParseGroup reads a group document (TS 24.481 7.2), and resolves its rules for each member.
// As in the standard, media and floor control are protected unless the document says otherwise.
// The error names every fault with its line.
func ParseGroup(data []byte) (*calls.GroupDocument, error) {
	return parseGroup("", data, places{})
}

// parseGroup also refuses a group that another file has defined.
func parseGroup(file string, data []byte, defined places) (*calls.GroupDocument, error) {
	r := &reader{spaces: []string{listServiceSpace, groupInfoSpace, resourceListsSpace, policySpace}}
	s := r.only(r.root(data, "group"), "list-service")
	if len(s.elements) == 0 {
		return nil, r.err(file)
	}
	g := &calls.GroupDocument{
		ID:      r.idAttr(s.elements[0], "uri"),
		Members: r.members(s),

		Chat:              !s.find("on-network-invite-members").boolean(false),
		Disabled:          s.find("on-network-disabled").present(),
		PreconfiguredOnly: s.find("preconfigured-group-use-only").boolean(false),
		Constituents:      s.find("on-network-temporary/constituent-MCPTT-group-IDs/constituent-MCPTT-group-ID").ids(),

		MaxParticipants:   s.find("on-network-max-participant-count").count(0),
		MinimumToStart:    s.find("on-network-minimum-number-to-start").count(1),
		MinimumAffiliated: s.find("on-network-minimum-number-of-affiliated-members").count(0),

		TNG1: s.find("on-network-timeout-for-acknowledgement-of-required-members").duration(),
		Proceed: strings.EqualFold("proceed",
			s.find("on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members").text()),
		TNG3:      s.find("on-network-maximum-duration").duration(),
		HangTimer: s.find("on-network-hang-timer").timer(),

		ProtectMedia: s.find("protect-media").boolean(true),
		ProtectFloor: s.find("protect-floor-control-signalling").boolean(true),
		AudioCutIn:   s.find("mcptt-on-network-audio-cut-in").boolean(false),
	}
	if names := s.find("display-name").elements; len(names) > 0 {
		g.Name = names[0].Text // there may be one for each language
	}
	if regrouped := s.find("on-network-regrouped").elements; len(regrouped) > 0 {
		g.RegroupedInto = r.idAttr(regrouped[0], "temporary-MCPTT-group-ID")
	}
	if s.find("multi-talker-control").boolean(false) {
		g.MaxTalkers = s.find("max-number-simultaneous-talkers").count(2)
	}
	if err := r.err(file); err != nil {
		return nil, err
	}
	return g, defined.claim(g.ID, file, s.elements[0].Line)
}

// only selects the one child of that name that parent must have.
func (r *reader) only(parent selection, name string) selection {
	s := parent.find(name)
	switch {
	case len(s.elements) > 1:
		r.fail(s.elements[1], "a document holds only one, and the first is on line %d", s.elements[0].Line)
		s.elements = s.elements[:1]
	case len(s.elements) == 0 && len(parent.elements) > 0:
		r.fail(parent.elements[0], "<%s> is missing", name)
	}
	return s
}

func (r *reader) members(service selection) []calls.Member {
	// To pass over these would silently leave members out of a call.
	for _, path := range []string{"list/list", "list/external", "list/entry-ref"} {
		for _, e := range service.find(path).elements {
			r.fail(e, "not supported; give each member an <entry> in the group's own list")
		}
	}
	entries := service.find("list/entry").elements
	if len(entries) > MaxMembers {
		r.fail(entries[MaxMembers], "more than %d members", MaxMembers)
		return nil
	}
	rules := r.ruleset(service, groupActions(new(calls.GroupRights)))
	var members []calls.Member
	lines := map[calls.ID]int{}
	for _, e := range entries {
		m := r.member(e)
		if line, twice := lines[m.ID]; twice && m.ID != "" {
			r.fail(e, "%s is also on line %d", m.ID, line)
		}
		lines[m.ID] = e.Line
		rules.grant(m.ID, groupActions(&m.Rights))
		members = append(members, m)
	}
	return members
}

func (r *reader) member(e *xmldoc.Element) calls.Member {
	s := r.at(e)
	return calls.Member{
		ID:                  r.idAttr(e, "uri"),
		Priority:            uint8(s.find("user-priority").number(0, 255)),
		ParticipantType:     s.find("participant-type").text(),
		Required:            s.find("on-network-required").present(),
		AffiliationRequired: s.find("on-network-affiliation-to-group-required").present(),
		ReceiveOnly:         s.find("on-network-recvonly").present(),
		MultiTalker:         s.find("multi-talker-allowed").present(),
	}
}

func groupActions(r *calls.GroupRights) map[string]*bool {
	return map[string]*bool{
		"allow-initiate-conference":         &r.Initiate,
		"join-handling":                     &r.Join,
		"allow-MCPTT-emergency-call":        &r.Emergency,
		"allow-imminent-peril-call":         &r.ImminentPeril,
		"allow-MCPTT-emergency-alert":       &r.Alert,
		"on-network-allow-conference-state": &r.ConferenceState,
	}
}
