package brief

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/docvalue"
	"github.com/isfocus/mcptt/internal/format/yamldoc"
)

// group reads a group. Unless it says otherwise it is prearranged and unprotected, starts with
// the first answer, and gives its members every right.
func (d Domain) group(id calls.ID, v yamldoc.Value) *calls.GroupDocument {
	g := &calls.GroupDocument{ID: id, MinimumToStart: 1}
	rights := calls.GroupRights{
		Initiate: true, Join: true, Emergency: true, ImminentPeril: true, Alert: true, ConferenceState: true,
	}
	var members []calls.ID
	var required, affiliationRequired, receiveOnly, multiTalker, priority, participantType, memberRights yamldoc.Value
	yamldoc.Fields{
		"name":    yamldoc.String(&g.Name),
		"members": yamldoc.List(&members, d.ID),
		"rights":  groupRights(&rights),

		"chat":               yamldoc.Bool(&g.Chat),
		"disabled":           yamldoc.Bool(&g.Disabled),
		"preconfigured_only": yamldoc.Bool(&g.PreconfiguredOnly),
		"constituents":       yamldoc.List(&g.Constituents, d.ID),
		"regrouped_into":     yamldoc.As(&g.RegroupedInto, d.ID),

		"max_participants":   yamldoc.Int(&g.MaxParticipants, 0, maxCount),
		"minimum_to_start":   yamldoc.Int(&g.MinimumToStart, 0, maxCount),
		"minimum_affiliated": yamldoc.Int(&g.MinimumAffiliated, 0, maxCount),

		"tng1":       yamldoc.Duration(&g.TNG1, 0),
		"proceed":    yamldoc.Bool(&g.Proceed),
		"tng3":       yamldoc.Duration(&g.TNG3, 0),
		"hang_timer": timer(&g.HangTimer),

		"protect_media": yamldoc.Bool(&g.ProtectMedia),
		"protect_floor": yamldoc.Bool(&g.ProtectFloor),
		"audio_cut_in":  yamldoc.Bool(&g.AudioCutIn),
		"max_talkers":   yamldoc.Int(&g.MaxTalkers, 0, maxCount),

		"required":             yamldoc.Keep(&required),
		"affiliation_required": yamldoc.Keep(&affiliationRequired),
		"receive_only":         yamldoc.Keep(&receiveOnly),
		"multi_talker":         yamldoc.Keep(&multiTalker),
		"priority":             yamldoc.Keep(&priority),
		"participant_type":     yamldoc.Keep(&participantType),
		"member_rights":        yamldoc.Keep(&memberRights),
	}.Read(v)
	if len(members) > docvalue.MaxMembers {
		v.Errorf("more than %d members", docvalue.MaxMembers)
	}

	for _, member := range members {
		g.Members = append(g.Members, calls.Member{ID: member, Rights: rights})
	}
	r := newRoster(d, g.Members)
	r.mark(required, func(m *calls.Member) { m.Required = true })
	r.mark(affiliationRequired, func(m *calls.Member) { m.AffiliationRequired = true })
	r.mark(receiveOnly, func(m *calls.Member) { m.ReceiveOnly = true })
	r.mark(multiTalker, func(m *calls.Member) { m.MultiTalker = true })
	r.set(priority, func(m *calls.Member) yamldoc.Reader { return yamldoc.Int(&m.Priority, 0, 255) })
	r.set(participantType, func(m *calls.Member) yamldoc.Reader { return yamldoc.String(&m.ParticipantType) })
	r.set(memberRights, func(m *calls.Member) yamldoc.Reader { return groupRights(&m.Rights) })
	return g
}

func groupRights(r *calls.GroupRights) yamldoc.Reader {
	return func(v yamldoc.Value) {
		*r = calls.GroupRights{}
		yamldoc.Flags(map[string][]*bool{
			"initiate":         {&r.Initiate},
			"join":             {&r.Join},
			"emergency":        {&r.Emergency},
			"imminent-peril":   {&r.ImminentPeril},
			"alert":            {&r.Alert},
			"conference-state": {&r.ConferenceState},
		})(v)
	}
}

// A roster reads the keys that single out some of a group's members.
type roster struct {
	domain  Domain
	members map[calls.ID]*calls.Member
}

func newRoster(domain Domain, members []calls.Member) roster {
	r := roster{domain, map[calls.ID]*calls.Member{}}
	for i := range members {
		r.members[members[i].ID] = &members[i]
	}
	return r
}

// mark reads a list of members.
func (r roster) mark(list yamldoc.Value, mark func(*calls.Member)) {
	list.Items(func(v yamldoc.Value) {
		if id, ok := yamldoc.Parse(v, r.domain.ID); ok && r.has(id, v) {
			mark(r.members[id])
		}
	})
}

// set reads a mapping from members to values.
func (r roster) set(mapping yamldoc.Value, field func(*calls.Member) yamldoc.Reader) {
	r.domain.each(mapping, map[calls.ID]string{}, func(id calls.ID, v yamldoc.Value) {
		if r.has(id, v) {
			field(r.members[id])(v)
		}
	})
}

func (r roster) has(id calls.ID, at yamldoc.Value) bool {
	if r.members[id] == nil {
		at.Errorf("%s is not in members", id)
	}
	return r.members[id] != nil
}
