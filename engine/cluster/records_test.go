package cluster

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	etcd "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
)

// A caller's 200 waits for this write.
func TestWriterDoesNotWaitForAnUnreachableEtcd(t *testing.T) {
	owner, o := newOwner(t)
	owner.noteRenewal(errors.New("cut"))
	told := make(chan error, 1)
	owner.Write(map[string][]byte{fire: []byte("{}")}, func(err error) { told <- err })
	if err := next(t, told); !errors.Is(err, errUnreachable) {
		t.Errorf("the writer was told %v", err)
	}
	owner.mu.Lock()
	defer owner.mu.Unlock()
	if !o.writing || string(o.value) != "{}" {
		t.Error("the record is not kept for later")
	}
}

func TestReplicaCountsOnlyOverTheRecordThatItFollows(t *testing.T) {
	n, from := newRig(t, "successor"), &peer{name: "owner"}
	old, replicated := []byte("old"), []byte("replicated")
	for stored, want := range map[string]string{"old": "replicated", "newer": "newer"} {
		n.onReplica(from, frame{Session: fire, Body: replicated, Follows: []digest{digestOf(old)}})
		if got := n.newestRecord(fire, []byte(stored)); string(got) != want {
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
	var all replicas
	r := replica{packed: make([]byte, maxReplicaBytes/4)}
	for i := range 8 {
		all.put(strconv.Itoa(i), r)
	}
	if len(all.bySession) != 3 {
		t.Errorf("%d replicas of %d bytes are kept", len(all.bySession), r.size())
	}
}

// slowEtcd ends a transaction only once the lease has been renewed.
type slowEtcd struct {
	pb.KVClient
	etcd.Lease
	renewed chan struct{}
}

func (e slowEtcd) KeepAliveOnce(context.Context, etcd.LeaseID) (*etcd.LeaseKeepAliveResponse, error) {
	kick(e.renewed)
	return &etcd.LeaseKeepAliveResponse{}, nil
}

func (e slowEtcd) Txn(ctx context.Context, _ *pb.TxnRequest, _ ...grpc.CallOption) (*pb.TxnResponse, error) {
	select {
	case <-e.renewed:
		return &pb.TxnResponse{Header: &pb.ResponseHeader{}, Succeeded: true}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func TestLeaseIsRenewedWhileSessionsAreReclaimed(t *testing.T) {
	owner, _ := newOwner(t)
	slow := slowEtcd{renewed: make(chan struct{}, 1)}
	owner.ttl, owner.client = 10*time.Millisecond, etcd.NewCtxClient(t.Context())
	owner.client.KV, owner.client.Lease = etcd.NewKVFromKVClient(slow, nil), slow
	if err := owner.reclaim(); err != nil {
		t.Error(err)
	}
}

func (slowEtcd) Close() error { return nil }
