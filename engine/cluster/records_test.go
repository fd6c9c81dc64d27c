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
	owner, h := newOwner(t)
	owner.noteReach(errors.New("cut"))
	told := make(chan error, 1)
	owner.Write(map[string][]byte{fire: []byte("{}")}, func(err error) { told <- err })
	if err := next(t, told); !errors.Is(err, errUnreachable) {
		t.Errorf("the writer was told %v", err)
	}
	owner.mu.Lock()
	defer owner.mu.Unlock()
	if !h.writing || string(h.value) != "{}" {
		t.Error("the record is not kept for later")
	}
}

func TestBequestCountsOnlyOverTheRecordThatItFollows(t *testing.T) {
	n, from := newRig(t, "heir"), &peer{name: "owner"}
	old, bequeathed := []byte("old"), []byte("bequeathed")
	for stored, want := range map[string]string{"old": "bequeathed", "newer": "newer"} {
		n.onBequest(from, frame{Session: fire, Body: bequeathed, Follows: []digest{digestOf(old)}})
		if got := n.inherit(fire, []byte(stored)); string(got) != want {
			t.Errorf("over the %s record, it takes the %s one", stored, got)
		}
	}
	n.owners[fire] = "another"
	if n.onBequest(from, frame{Session: fire, Body: bequeathed}); n.bequests.bytes != 0 {
		t.Error("a node has bequeathed what is another's")
	}
}

func TestEstates(t *testing.T) {
	heir, _ := newPair(t)
	heir.onBequest(heir.peers["owner"], frame{Session: fire, Body: []byte("record")})
	if got := heir.estates(); got != nil {
		t.Errorf("while the owner lives: %v", got)
	}
	if heir.knows(); !slices.Equal(heir.estates(), []string{fire}) {
		t.Errorf("once it has gone: %v", heir.estates())
	}
	heir.bequests.put(fire, bequest{at: time.Now().Add(-3 * heir.ttl)})
	if heir.estates(); heir.bequests.bytes != 0 {
		t.Error("an old bequest is kept")
	}
}

func TestBequestsHaveALimit(t *testing.T) {
	var all bequests
	b := bequest{packed: make([]byte, maxBequeathed/4)}
	for i := range 8 {
		all.put(strconv.Itoa(i), b)
	}
	if len(all.bySession) != 3 {
		t.Errorf("%d bequests of %d bytes are kept", len(all.bySession), b.size())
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

func TestLeaseIsRenewedWhileSessionsAreTakenBack(t *testing.T) {
	owner, _ := newOwner(t)
	slow := slowEtcd{renewed: make(chan struct{}, 1)}
	owner.ttl, owner.client = 10*time.Millisecond, etcd.NewCtxClient(t.Context())
	owner.client.KV, owner.client.Lease = etcd.NewKVFromKVClient(slow, nil), slow
	if err := owner.takeBack(); err != nil {
		t.Error(err)
	}
}

func (slowEtcd) Close() error { return nil }
