package participating

import (
	"cmp"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
)

// conditionalRequestFailed is SIP's 412.
const conditionalRequestFailed calls.Status = 412

// maxGroups bounds the affiliations of one client, whatever its profile allows.
const maxGroups = 1000

// A Publication is the soft state of RFC 3903. The zero Publication never expires.
type Publication struct {
	ETag    string    `json:"ETag,omitempty"`
	Expires time.Time `json:"Expires,omitzero"`
}

// A Publish is an operation on a Publication (RFC 3903 4.1).
type Publish struct {
	Publication        // the new tag and deadline
	IfMatch     string // the tag that the publication must have now, if any
	Refresh     bool   // keep what was published
	Remove      bool
}

func (p Publish) apply(to *Publication) *calls.Refusal {
	if p.IfMatch != "" && p.IfMatch != to.ETag {
		return &calls.Refusal{Status: conditionalRequestFailed}
	}
	*to = p.Publication
	if p.Remove {
		*to = Publication{}
	}
	return nil
}

func unbound() *calls.Refusal {
	return &calls.Refusal{Status: calls.NotFound, Detail: "the client has no binding"}
}

// SetAnswerMode publishes a client's service settings (7.3.3, 7.3.4).
func (f *Function) SetAnswerMode(p calls.Party, mode calls.AnswerMode, op Publish, done func(error)) {
	f.request(p.User, done, func(u *user) *calls.Refusal {
		c := u.client(p)
		switch {
		case c == nil:
			return unbound()
		case op.Remove:
			c.AnswerMode = ""
		case !op.Refresh:
			c.AnswerMode = mode
		}
		return op.apply(&c.Settings)
	})
}

// Affiliate replaces the groups that a client is affiliated to (9.2.2.2.3). The caller has checked
// that its user may. A party with no device needs no binding.
func (f *Function) Affiliate(p calls.Party, groups []calls.ID, op Publish, done func(error)) {
	f.request(p.User, done, editGroups(p, func(c *Client) *calls.Refusal {
		switch {
		case op.Remove:
			c.Groups = nil
		case !op.Refresh:
			c.Groups = slices.Compact(slices.Sorted(slices.Values(groups)))
		}
		if op.IfMatch == "" {
			c.AffiliatedIn = c.Boot
		}
		return op.apply(&c.Affiliation)
	}))
}

// SetAffiliated adds one affiliation or takes it away, and leaves the others: an implicit affiliation
// (9.2.2.3.7), or one that another server reports (9.2.2.3.3).
func (f *Function) SetAffiliated(p calls.Party, group calls.ID, affiliated bool, done func(error)) {
	f.update(p.User, done, editGroups(p, func(c *Client) *calls.Refusal {
		c.Groups = slices.DeleteFunc(slices.Clone(c.Groups), func(g calls.ID) bool { return g == group })
		if affiliated {
			c.Groups, c.AffiliatedIn = append(c.Groups, group), cmp.Or(c.AffiliatedIn, c.Boot)
		}
		return nil
	}))
}

func editGroups(p calls.Party, edit func(*Client) *calls.Refusal) func(*user) *calls.Refusal {
	return func(u *user) *calls.Refusal {
		if u.client(p) == nil {
			if p.Device != "" {
				return unbound()
			}
			u.Clients = append(u.Clients, Client{Binding: Binding{Party: p}})
		}
		c := u.client(p)
		if r := edit(c); r != nil {
			return r
		}
		if len(c.Groups) > maxGroups {
			return &calls.Refusal{Status: calls.BusyHere, Detail: "a client affiliates to at most 1000 groups"}
		}
		u.Clients = slices.DeleteFunc(u.Clients, Client.spent)
		return nil
	}
}

// Affiliated returns the clients that are affiliated to any of the groups, each once.
func (f *Function) Affiliated(groups ...calls.ID) []calls.Party {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if len(groups) == 1 {
		return slices.Clone(f.rosters[groups[0]])
	}
	var parties []calls.Party
	seen := map[calls.Party]bool{}
	for _, g := range groups {
		for _, p := range f.rosters[g] {
			if !seen[p] {
				seen[p] = true
				parties = append(parties, p)
			}
		}
	}
	return parties
}

// Groups returns the groups that any client of a user is affiliated to, in order.
func (f *Function) Groups(user calls.ID) []calls.ID {
	var groups []calls.ID
	for _, c := range f.Clients(user) {
		groups = append(groups, c.Groups...)
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}

func (f *Function) enrol(c Change) {
	switch roster := f.rosters[c.Group]; {
	case c.Group == "":
	case c.Added:
		f.rosters[c.Group] = append(roster, c.Party)
	case len(roster) == 1:
		delete(f.rosters, c.Group)
	default:
		f.rosters[c.Group] = slices.DeleteFunc(roster, func(p calls.Party) bool { return p == c.Party })
	}
}
