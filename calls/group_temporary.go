package calls

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls/warning"
)

// maxConstituentWait bounds how long the floor of a temporary group waits for the other servers.
const maxConstituentWait = 3 * time.Second

// Merged returns the document of a temporary group with the members of the constituents that we own.
// A user whom the temporary group lists itself keeps that entry.
func (d *GroupDocument) Merged(constituents []*GroupDocument) *GroupDocument {
	merged := *d
	merged.Members = slices.Clone(d.Members)
	seen := map[ID]bool{}
	for _, m := range d.Members {
		seen[m.ID] = true
	}
	for _, c := range constituents {
		if c.Disabled {
			continue
		}
		// What one constituent wants protected stays protected.
		merged.ProtectMedia = merged.ProtectMedia || c.ProtectMedia
		merged.ProtectFloor = merged.ProtectFloor || c.ProtectFloor
		for _, m := range c.Members {
			if !seen[m.ID] {
				seen[m.ID] = true
				merged.Members = append(merged.Members, m)
			}
		}
	}
	return &merged
}

// inviteConstituents sends one INVITE for each constituent that another server owns (step 14 f).
func (g *Group) inviteConstituents(remote []ID) {
	c := g.state.Call
	for _, group := range remote {
		if c.Legs.byUser[group] == nil {
			g.inviteConstituent(group, g.invitation(Party{User: group}))
		}
	}
	if len(c.Unheard) == 0 {
		fire(&g.output, c.Floor, noConstituents, "")
		return
	}
	fire(&g.output, c.Floor, constituentsInvited, "")
	g.startTimer(constituentWait, maxConstituentWait)
}

func (g *Group) inviteConstituent(group ID, inv Invitation) {
	c := g.state.Call
	inv.Constituent = true
	l := c.invite(&g.output, inv, Member{ID: group, Priority: math.MaxUint8})
	l.Role = Constituent
	if !c.Floor.Is(floorShut) { // the waits are over, or on their timer
		return
	}
	c.Unheard = append(c.Unheard, l.ID)
	if c.TNG1 > 0 {
		c.Undeclared = append(c.Undeclared, l.ID)
	}
}

// onConstituentProgress holds TNG1 for a constituent whose 183 says that it has required members.
func (g *Group) onConstituentProgress(l *leg, e Progress) {
	c := g.state.Call
	c.Undeclared = without(c.Undeclared, l.ID)
	if e.Required && c.TNG1 > 0 && c.State.Is(settingUp, acknowledging) {
		c.Awaited = with(c.Awaited, l.Party.User)
		g.startTNG1()
	}
}

// onConstituentAccepted takes a constituent's 200. It ends the call if that does not vouch for its only caller.
func (g *Group) onConstituentAccepted(l *leg, e Accepted) {
	c := g.state.Call
	c.Undeclared = without(c.Undeclared, l.ID)
	if !e.FloorTaken {
		c.Unheard = without(c.Unheard, l.ID)
	}
	if l.ID != c.asked {
		return
	}
	if !e.Authorised {
		g.refuseHeld(nil)
		return
	}
	in, r := *c.held, vouched
	r.alert = !e.AlertRefused
	c.held, c.asked = nil, ""
	switch caller := c.Legs.byID[in.Leg]; {
	case caller == nil: // it has given up
	case c.State.Is(authorising):
		g.proceed(in, caller, r)
	default:
		g.count(caller)
		g.enter(in, caller, r)
	}
}

// isStranger reports a caller who can only be a member of a constituent that another server owns.
func (g *Group) isStranger(in Invite) bool {
	_, member := g.members[in.Caller.User]
	return !member && in.Caller.Device == "" && slices.Contains(in.Documents.Remote, in.Associated)
}

// askConstituent is step 5 c i: the caller waits, and starts nothing, until its own group vouches for it.
func (g *Group) askConstituent(in Invite) *Refusal {
	m := Member{ID: in.Caller.User}
	switch c := g.state.Call; {
	case c == nil:
		g.allocate(in, m).Vouched = true
		fire(&g.output, g.state.Call.State, askConstituent, "")
	case c.held != nil || c.Legs.byUser[in.Associated] != nil:
		// Its group is in the call, or about to be, and a second try joins there.
		return refuseBecause(ServerInternalError, "the caller's group is joining the call")
	default:
		c.receive(&g.output, in, m).Vouched = true
	}
	c := g.state.Call
	c.held, c.asked = &in, c.nextLeg()
	inv := g.invitation(Party{User: in.Associated})
	inv.Caller, inv.Content, inv.AssociatedGroup, inv.Indications = in.Caller.User, in.Content, in.Associated, in.Indications
	g.inviteConstituent(in.Associated, inv)
	return nil
}

// refuseHeld passes on a constituent's refusal of the caller. That ends a call which the caller would have started.
func (g *Group) refuseHeld(r *Refusal) {
	c := g.state.Call
	r = cmp.Or(r, refuse(Forbidden, warning.NotAuthorisedToInitiate))
	if c.State.Is(authorising) {
		g.releaseCall("the caller was not authorised", r)
		return
	}
	if caller := c.Legs.byID[c.held.Leg]; caller != nil {
		c.release(&g.output, caller, Release{}, r)
	}
	c.held, c.asked = nil, ""
}
