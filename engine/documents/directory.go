// Package documents is the default directory: it holds the group documents (TS 24.481), user
// profiles and service configuration (TS 24.484) that call control consults.
//
// [Open] reads a folder of 3GPP XML documents. [New] takes documents written as Go values, read
// by [Read] from any file system, or both. A host with its own group or configuration management
// server needs only [ParseGroup], [ParseProfile] and [ParseService].
//
// A host calls [Directory.Replace] to change the documents, and [Directory.Warnings] to check them.
// The look-ups, from Group to Users, are there for the engine, the simulator and the admin page.
package documents

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/canonical"
	"github.com/isfocus/mcptt/internal/base/identity"
)

// A Set is a collection of documents. They must not change once a Directory holds them.
type Set struct {
	Groups   []*calls.GroupDocument
	Profiles []*calls.Profile
	Service  *calls.Service // nil if the set has none
}

// A Directory finds documents by their identity. It is safe for concurrent use and never blocks.
// The zero Directory is empty.
type Directory struct {
	current atomic.Pointer[index] // replaced whole by Replace, and nil before the first
}

// An index does not change once it is built.
type index struct {
	groups   map[calls.ID]*calls.GroupDocument
	profiles map[calls.ID]*calls.Profile
	service  *calls.Service
}

var empty = &index{service: (&calls.Service{}).WithDefaults()}

// New returns a directory of the documents in the sets. No document may be given twice.
func New(sets ...Set) (*Directory, error) {
	d := new(Directory)
	if err := d.Replace(sets...); err != nil {
		return nil, err
	}
	return d, nil
}

// Open returns a directory of the documents in a folder, as [ReadDir] finds them.
func Open(dir string) (*Directory, error) {
	set, err := ReadDir(dir)
	if err != nil {
		return nil, err
	}
	return New(set)
}

// Replace exchanges all the documents at once. After an error the old ones stay.
func (d *Directory) Replace(sets ...Set) error {
	next := &index{groups: map[calls.ID]*calls.GroupDocument{}, profiles: map[calls.ID]*calls.Profile{}}
	var errs []error
	for _, set := range sets {
		for _, group := range set.Groups {
			errs = append(errs, next.addGroup(group))
		}
		for _, profile := range set.Profiles {
			errs = append(errs, next.addProfile(profile))
		}
		if set.Service != nil {
			errs = append(errs, next.addService(*set.Service))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	next.service = cmp.Or(next.service, empty.service)
	d.current.Store(next)
	return nil
}

// Group returns a group's document, or nil if it has none.
func (d *Directory) Group(_ context.Context, id calls.ID) (*calls.GroupDocument, error) {
	return d.index().groups[identity.Canonical(id)], nil
}

// Profile returns a user's profile, or nil if the user has none.
func (d *Directory) Profile(_ context.Context, id calls.ID) (*calls.Profile, error) {
	return d.index().profiles[identity.Canonical(id)], nil
}

// Service returns the service configuration. Without one, no call timer runs and no protection
// is demanded. Resource priorities that are not given are mcpttp.15, mcpttp.8 and mcpttp.0.
func (d *Directory) Service(context.Context) (*calls.Service, error) {
	return d.index().service, nil
}

// Groups lists the groups in order.
func (d *Directory) Groups(context.Context) ([]calls.ID, error) {
	return slices.Sorted(maps.Keys(d.index().groups)), nil
}

// Users lists, in order, everyone who has a profile or is a member of a group.
func (d *Directory) Users(context.Context) ([]calls.ID, error) {
	x := d.index()
	users := slices.Collect(maps.Keys(x.profiles))
	for _, group := range x.groups {
		for _, member := range group.Members {
			users = append(users, member.ID)
		}
	}
	slices.Sort(users)
	return slices.Compact(users), nil
}

func (d *Directory) index() *index {
	return cmp.Or(d.current.Load(), empty)
}

func (x *index) addGroup(group *calls.GroupDocument) error {
	if group == nil {
		return errors.New("a group document is nil")
	}
	if err := checkID(group.ID); err != nil {
		return fmt.Errorf("group: %w", err)
	}
	written := group.Members
	group = canonical.Rewriter{}.Group(group)
	if x.groups[group.ID] != nil {
		return fmt.Errorf("group %s is given twice", group.ID)
	}
	if len(group.Members) > MaxMembers {
		return fmt.Errorf("group %s has more than %d members", group.ID, MaxMembers)
	}
	seen := make(map[calls.ID]bool, len(group.Members))
	for i, member := range group.Members {
		if err := checkID(written[i].ID); err != nil {
			return fmt.Errorf("member of %s: %w", group.ID, err)
		}
		if seen[member.ID] {
			return fmt.Errorf("group %s lists %s twice", group.ID, member.ID)
		}
		seen[member.ID] = true
	}
	x.groups[group.ID] = group
	return nil
}

func (x *index) addProfile(profile *calls.Profile) error {
	if profile == nil {
		return errors.New("a profile is nil")
	}
	if err := checkID(profile.ID); err != nil {
		return fmt.Errorf("profile: %w", err)
	}
	profile = canonical.Rewriter{}.Profile(profile)
	if x.profiles[profile.ID] != nil {
		return fmt.Errorf("the profile of %s is given twice", profile.ID)
	}
	x.profiles[profile.ID] = profile
	return nil
}

func (x *index) addService(service calls.Service) error {
	if x.service != nil {
		return errors.New("the service configuration is given twice")
	}
	s := service.WithDefaults()
	for _, p := range []*calls.ResourcePriority{&s.EmergencyPriority, &s.ImminentPerilPriority, &s.NormalPriority} {
		var err error
		*p, err = ParseResourcePriority(string(*p))
		if err != nil {
			return fmt.Errorf("service configuration: %w", err)
		}
	}
	x.service = s
	return nil
}

// checkID refuses an identity with parts that mean nothing. Its user part or its number may be spelt in any way.
func checkID(id calls.ID) error {
	parsed, err := calls.ParseID(string(id))
	if err == nil && parsed != id && identity.Spelling(string(id)) != string(id) {
		return fmt.Errorf("write %q as %q", id, parsed)
	}
	return err
}

// Warnings describes, a sentence each, what the documents allow but their author may not intend.
func (d *Directory) Warnings() []string {
	x := d.index()
	var warnings []string
	for _, id := range slices.Sorted(maps.Keys(x.groups)) {
		for _, w := range groupWarnings(x.groups[id]) {
			warnings = append(warnings, fmt.Sprintf("group %s %s", id, w))
		}
	}
	return warnings
}

func groupWarnings(g *calls.GroupDocument) (warnings []string) {
	if g.Disabled {
		return nil
	}
	has := func(test func(calls.Member) bool) bool { return slices.ContainsFunc(g.Members, test) }
	if g.ProtectMedia {
		warnings = append(warnings, "needs SRTP, and calls without it are refused: <protect-media> is true or absent")
	}
	if g.ProtectFloor {
		warnings = append(warnings,
			"needs SRTCP, and calls without it are refused: <protect-floor-control-signalling> is true or absent")
	}
	if g.PreconfiguredOnly || len(g.Constituents) > 0 {
		return warnings // its calls have other groups' members
	}
	if !has(func(m calls.Member) bool { return m.Rights.Initiate || g.Chat && m.Rights.Join }) {
		warnings = append(warnings, "has no member who may start a call")
	} else if !g.Chat && g.MinimumToStart > len(g.Members) {
		warnings = append(warnings, fmt.Sprintf("needs %d members to start a call, and has %d", g.MinimumToStart, len(g.Members)))
	}
	if !g.Chat && g.TNG1 == 0 && has(func(m calls.Member) bool { return m.Required }) {
		warnings = append(warnings, "has required members, and no TNG1 to bound the wait for them")
	}
	return warnings
}
