package cluster

import (
	"slices"
	"strconv"
	"testing"
	"time"
)

func TestReplicaCountsOnlyOverTheRecordThatItFollows(t *testing.T) {
	n, from := newRig(t, "successor"), &peer{name: "owner"}
	old, replicated := []byte("old"), []byte("replicated")
	for stored, want := range map[string]string{"old": "replicated", "newer": "newer"} {
		n.onReplica(from, frame{Session: fire, Body: replicated, Follows: []digest{digestOf(old)}})
		if got := n.takeNewest(fire, []byte(stored)); string(got) != want {
			t.Errorf("over the %s record, it takes the %s one", stored, got)
		}
	}
	n.owners[fire] = "another"
	if n.onReplica(from, frame{Session: fire, Body: replicated}); n.replicas.bytes != 0 {
		t.Error("a node has replicated what is another's")
	}
}

func TestOrphanedReplicas(t *testing.T) {
	successor, _ := newPair(t)
	successor.onReplica(successor.peers["owner"], frame{Session: fire, Body: []byte("record")})
	if got := successor.orphanedReplicas(); got != nil {
		t.Errorf("while the owner lives: %v", got)
	}
	if successor.knows(); !slices.Equal(successor.orphanedReplicas(), []string{fire}) {
		t.Errorf("once it has gone: %v", successor.orphanedReplicas())
	}
	successor.replicas.put(fire, replica{at: time.Now().Add(-3 * successor.ttl)})
	if successor.orphanedReplicas(); successor.replicas.bytes != 0 {
		t.Error("an old replica is kept")
	}
}

func TestReplicasHaveALimit(t *testing.T) {
	all := replicas{bySession: map[string]replica{}}
	r := replica{packed: make([]byte, maxReplicaBytes/4)}
	for i := range 8 {
		all.put(strconv.Itoa(i), r)
	}
	if len(all.bySession) != 3 {
		t.Errorf("%d replicas of %d bytes are kept", len(all.bySession), r.size())
	}
}
