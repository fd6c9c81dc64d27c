package cluster

import (
	"context"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	etcd "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
)

func TestOwnershipTransitions(t *testing.T) {
	for name, c := range map[string]struct {
		transition transition
		want       [lost + 1]ownershipState // from claiming, owning, moving and lost
	}{
		"confirmClaim": {confirmClaim, [...]ownershipState{owning, owning, moving, lost}},
		"beginMove":    {beginMove, [...]ownershipState{claiming, moving, moving, lost}},
		"cancelMove":   {cancelMove, [...]ownershipState{claiming, owning, owning, lost}},
		"endOwnership": {endOwnership, [...]ownershipState{lost, lost, lost, lost}},
	} {
		for from := range lost + 1 {
			o := &ownership{state: from}
			was := o.try(c.transition)
			if was != from || o.state != c.want[from] {
				t.Errorf("%s from %d: was %d, is %d, want %d", name, from, was, o.state, c.want[from])
			}
		}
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
