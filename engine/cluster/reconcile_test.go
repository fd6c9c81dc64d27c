package cluster

import (
	"slices"
	"testing"
	"time"

	"github.com/isfocus/mcptt/engine/internal/stored"
)

// preferring returns the keys of some groups that a node of a and b is preferred for.
func preferring(name string, count int) (sessions []string) {
	members := map[string]member{"a": {State: serving}, "b": {State: serving}}
	for c := 'a'; len(sessions) < count; c++ {
		if session := stored.GroupPrefix + string(c); preferred(members, session) == name {
			sessions = append(sessions, session)
		}
	}
	return sessions
}

func TestPlanOwnership(t *testing.T) {
	a := newRig(t, "a")
	a.knows(a, newRig(t, "b"))
	ours, theirs := preferring("a", 4), preferring("b", 4)
	a.summaries = map[string]stored.Summary{ours[0]: {}, ours[1]: {Emergency: true}, ours[2]: {}, theirs[0]: {}, theirs[1]: {}}
	a.owners[ours[2]] = "b"
	long := time.Now().Add(-2 * idleTime)
	for session, used := range map[string]time.Time{ours[3]: long, theirs[1]: long, theirs[2]: long, theirs[3]: time.Now()} {
		a.owned[session] = &ownership{session: session, state: owning, used: used}
	}
	orphans, idle := a.planOwnership()
	if want := []string{ours[1], ours[0]}; !slices.Equal(orphans, want) {
		t.Errorf("it claims %v, want %v", orphans, want)
	}
	if len(idle) != 1 || idle[0].session != theirs[2] {
		t.Errorf("it lets %v go, want only %s", idle, theirs[2])
	}

	a.backSince = time.Now().Add(time.Hour)
	if orphans, _ := a.planOwnership(); orphans != nil {
		t.Errorf("just after an outage it claims %v", orphans)
	}
}
