package signalling

import (
	"cmp"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/format/body"
)

// maxAffiliationsAsked bounds the groups that one PUBLISH can have looked up.
const maxAffiliationsAsked = 1000

// affiliation is a client's PUBLISH of all its groups (9.2.2.2.3), or a participating function's of one (9.2.2.3.3).
func (p *publication) affiliation() *calls.Refusal {
	if refusal := p.open(); refusal != nil {
		return refusal
	}
	data, refusal := p.document(body.PIDF)
	if refusal != nil {
		return refusal
	}
	var presence body.Presence
	if data != nil {
		var err error
		if presence, err = body.ParsePresence(data); err != nil {
			return malformed("the PIDF body", err)
		}
	}
	party := p.from.client.Party
	if !p.from.bound {
		// A removal that names more than its user is for one group, even if that is no longer ours.
		group := cmp.Or(presence.Entity, p.info.RequestURI)
		leavesOne := p.op.Remove && group != "" && p.info.CallingUser != "" && group != p.info.CallingUser
		if leavesOne || p.engine.Owns(p.ctx, group) {
			return p.affiliationToGroup(group, presence)
		}
		party = calls.Party{User: cmp.Or(p.info.CallingUser, presence.Entity, p.from.asserted)}
		if party.User == "" {
			return unknownUser()
		}
	}
	var asked []calls.ID
	for _, tuple := range presence.Tuples {
		for _, a := range tuple.Affiliations {
			if a.Group == "" { // the form for one group, and not one of ours
				return &calls.Refusal{Status: calls.NotFound, Warning: warning.NoGroupDocument}
			}
			asked = append(asked, a.Group)
		}
	}
	if len(asked) > maxAffiliationsAsked {
		return &calls.Refusal{Status: calls.BusyHere, Warning: warning.TooManyAffiliations}
	}
	if p.op.Remove {
		asked = nil
	}
	// A group that the user is no member of is left out, and the NOTIFY shows that.
	allowed, refusal := p.engine.CheckAffiliations(p.ctx, party, asked)
	if refusal != nil {
		return refusal
	}
	p.users.Affiliate(party, slices.Concat(allowed.Ours, allowed.Remote), p.op, func(err error) {
		p.published(err)
		p.notifyPresence(party.User, presence.PID)
	})
	return nil
}

func (p *publication) affiliationToGroup(group calls.ID, presence body.Presence) *calls.Refusal {
	user, affiliated := p.info.CallingUser, false
	for _, tuple := range presence.Tuples {
		if id, err := tuple.User(); err == nil {
			user = cmp.Or(user, id)
		}
		affiliated = affiliated || len(tuple.Affiliations) > 0 && !p.op.Remove
	}
	if user == "" {
		return lacking("<mcptt-calling-user-id>")
	}
	party := calls.Party{User: user}
	if p.op.Refresh && !p.op.Remove { // it does not expire, so there is nothing to renew
		p.published(nil)
		return nil
	}
	if affiliated {
		allowed, refusal := p.engine.CheckAffiliations(p.ctx, party, []calls.ID{group})
		if len(allowed.Ours) == 0 {
			return cmp.Or(refusal, &calls.Refusal{Status: calls.Forbidden, Warning: warning.NotMember})
		}
	}
	before, _ := p.users.Client(party)
	p.users.SetAffiliated(party, group, affiliated, p.published)
	// An affiliation that is published anew is for a client that is back, or for a further one.
	if affiliated && p.op.IfMatch == "" && slices.Contains(before.Groups, group) {
		p.wired.ReturnedTo(group, calls.Returned{Party: party, Missed: true})
	}
	return nil
}
