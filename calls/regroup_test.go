package calls

import (
	"fmt"
	"slices"
	"testing"

	"github.com/isfocus/mcptt/calls/warning"
)

func numbered(prefix string, n int) []ID {
	ids := make([]ID, n)
	for i := range ids {
		ids[i] = ID(fmt.Sprintf("sip:%s%d@example.org", prefix, i))
	}
	return ids
}

func noEmergency(ID) bool { return false }

func TestRegroupShapes(t *testing.T) {
	for name, c := range map[string]struct {
		regroup Regroup
		refused bool
	}{
		"most groups":         {Regroup{Groups: numbered("g", maxRegroupGroups)}, false},
		"too many groups":     {Regroup{Groups: numbered("g", maxRegroupGroups+1)}, true},
		"most users":          {Regroup{Users: numbered("u", maxRegroupUsers)}, false},
		"too many users":      {Regroup{Users: numbered("u", maxRegroupUsers+1)}, true},
		"empty":               {Regroup{}, true},
		"groups and users":    {Regroup{Groups: []ID{"fire"}, Users: []ID{"alice"}}, true},
		"of itself":           {Regroup{Groups: []ID{"patch"}}, true},
		"of its own settings": {Regroup{Groups: []ID{"template"}}, true},
	} {
		c.regroup.ID, c.regroup.Preconfigured = "patch", "template"
		if r := new(Regroups).Propose(&c.regroup); (r != nil) != c.refused || r != nil && r.Status != Forbidden {
			t.Errorf("%s: got %v", name, r)
		}
	}
}

func TestRegroupTableIsBounded(t *testing.T) {
	var table Regroups
	propose := func(id ID) *Refusal { return table.Propose(&Regroup{ID: id, Users: []ID{"alice"}}) }
	for _, id := range numbered("r", maxRegroups) {
		if r := propose(id); r != nil {
			t.Fatal(r)
		}
	}
	if r := propose("one more"); r == nil || r.Status != ServerInternalError {
		t.Errorf("a full table gave %v", r)
	}

	removed := numbered("gone", maxRemoved+1)
	for _, id := range removed {
		table.Remove(id)
	}
	if got := table.Removed(); !slices.Equal(got, removed[1:]) {
		t.Errorf("%d removed identities are kept, from %s on", len(got), got[0])
	}
}

func TestProposalReservesButHasNoEffect(t *testing.T) {
	var table Regroups
	first, second := &Regroup{ID: "first", Groups: []ID{"fire", "ems"}}, &Regroup{ID: "second", Groups: []ID{"police", "ems"}}
	if r := table.Propose(first); r != nil || table.Get("first") != nil || table.Of("fire") != nil {
		t.Fatalf("refusal %v, or the proposal is in effect", r)
	}
	if r := table.Propose(second); r == nil || r.Warning != warning.Regrouped {
		t.Errorf("a reserved group gave %v", r)
	}
	if r := table.Commit(first, func(g ID) bool { return g == "ems" }); r == nil || r.Warning != warning.ConstituentInEmergency {
		t.Errorf("an emergency since the proposal gave %v", r)
	}
	if r := table.Propose(second); r != nil {
		t.Fatalf("the refused regroup still holds its groups: %v", r)
	}
	table.Withdraw(first) // a second time, which must not free the other's groups
	if table.Commit(first, noEmergency) == nil {
		t.Error("a withdrawn regroup was committed")
	}
	if r := table.Commit(second, noEmergency); r != nil || table.Of("ems") != second || table.Of("fire") != nil {
		t.Errorf("refusal %v; ems is in %v, fire in %v", r, table.Of("ems"), table.Of("fire"))
	}
}
