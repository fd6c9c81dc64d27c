package statetest

import (
	"context"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
)

// oldDirectory is a host's, and has identities as release 1 had them.
type oldDirectory struct{ groups map[calls.ID][]calls.ID }

func (d *oldDirectory) Group(_ context.Context, id calls.ID) (*calls.GroupDocument, error) {
	members, ok := d.groups[id]
	if !ok {
		return nil, nil
	}
	doc := &calls.GroupDocument{ID: id, HangTimer: time.Hour}
	for _, member := range members {
		doc.Members = append(doc.Members, calls.Member{ID: member, Rights: calls.GroupRights{Join: true, Emergency: true}})
	}
	return doc, nil
}

func (*oldDirectory) Profile(context.Context, calls.ID) (*calls.Profile, error) { return nil, nil }
func (*oldDirectory) Service(context.Context) (*calls.Service, error)           { return nil, nil }

func TestRelease1sSpellingsStillMatch(t *testing.T) {
	f := fixture{Time: time.Date(2030, 1, 1, 7, 43, 30, 0, time.UTC), Records: readStateFile(t, "release1/spellings.db.gz")}
	for _, group := range []calls.ID{"sip:caf%c3%a9@example.org", "sip:café@example.org"} {
		f.directory = &oldDirectory{map[calls.ID][]calls.ID{
			group: {"sip:unit%7e7@example.org", "sip:zoë@example.org", "tel:+1-555-0100"}, id("template"): nil,
		}}
		r := revive(t, f)
		r.world.Run(time.Second)
		users := r.Running().Participating()
		equal(t, "users", users.Users(), "[unit~7 zo%C3%AB tel:+15550100 tel:+15550199]")
		equal(t, "clients of both spellings", len(users.Clients(id("unit~7"))), "2")
		equal(t, "affiliations", users.Groups("tel:+15550100"), "[caf%C3%A9]")
		behindCore, _ := users.Bound("asserted tel:+15550199")
		equal(t, "the third party's binding", behindCore.User, "tel:+15550199")
		equal(t, "groups", r.groups(t), "[caf%C3%A9 emergency [unit~7] [unit~7] true\n]")
		equal(t, "the regroup's users", r.Running().Regroups()[0].Users, "[unit~7 zo%C3%AB]")
		equal(t, "keys", slices.Sorted(maps.Keys(r.left)),
			"[regroup/patch removed-regroups session/group/caf%C3%A9 user/unit~7 user/zo%C3%AB user/tel:+15550100 user/tel:+15550199]")
		f.Records = maps.Clone(r.left) // The second start is on what the first has left.

		r.releaseCalls(t, 3, "prearranged arbitrated emergency unit~7 zo%C3%AB tel:+15550100")
		must(t, r.Admin(func(ctx context.Context, e *engine.Engine) error { return e.EndEmergency(ctx, group) }))
		must(t, r.Admin(func(ctx context.Context, e *engine.Engine) error { return e.RemoveRegroup(ctx, id("p%61tch")) }))
		r.world.Run(time.Hour)
		equal(t, "keys in the end", slices.Sorted(maps.Keys(r.left)), "[removed-regroups]")
	}
}
