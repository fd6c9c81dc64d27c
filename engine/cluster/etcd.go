package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
)

const (
	// etcdTimeout bounds one request to etcd, and retryPause is the rest before another try.
	etcdTimeout = 3 * time.Second
	retryPause  = 200 * time.Millisecond
	// maxInFlight bounds our transactions in etcd.
	maxInFlight = 128
)

// connect makes the client, and takes a lease and the node's name.
func (n *Node) connect(ctx context.Context, config Config) (err error) {
	// With gRPC's own back-off, a lease would run out before we found that etcd was back.
	soon := grpc.ConnectParams{
		Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.5, Jitter: 0.2, MaxDelay: retryPause},
		MinConnectTimeout: etcdTimeout,
	}
	n.client, err = etcd.New(etcd.Config{
		Endpoints: config.Etcd, TLS: config.TLS, Username: config.Username, Password: config.Password,
		DialTimeout: etcdTimeout, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: etcdTimeout,
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(soon), grpc.WithNoProxy()}, Logger: zap.NewNop(),
	})
	if err != nil {
		return fmt.Errorf("etcd at %v: %w", config.Etcd, err)
	}
	for deadline := time.Now().Add(2*n.ttl + etcdTimeout); ; {
		err := n.renew(ctx)
		switch {
		case err == nil:
			return nil
		case !errors.Is(err, errNameInUse):
			return fmt.Errorf("etcd at %v: %w", config.Etcd, err)
		case time.Now().After(deadline) || !sleep(ctx, retryPause):
			return fmt.Errorf("%s: %w", n.name, err)
		}
	}
}

// etcdTxn runs one transaction, once there is room for it.
func (n *Node) etcdTxn(ctx context.Context, when []etcd.Cmp, then []etcd.Op, otherwise ...etcd.Op) (*etcd.TxnResponse, error) {
	select {
	case n.inFlight <- struct{}{}:
		defer func() { <-n.inFlight }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	return n.client.Txn(ctx).If(when...).Then(then...).Else(otherwise...).Commit()
}

func absent(key string) etcd.Cmp { return etcd.Compare(etcd.CreateRevision(key), "=", 0) }

// unchanged holds while a key is at a revision; 0 is for one that does not exist.
func unchanged(key string, revision int64) etcd.Cmp {
	return etcd.Compare(etcd.ModRevision(key), "=", revision)
}

func leased(key string, lease etcd.LeaseID) etcd.Cmp {
	return etcd.Compare(etcd.LeaseValue(key), "=", lease)
}

// set puts a value, or deletes its key if it is nil.
func set(key string, value []byte) etcd.Op {
	if value == nil {
		return etcd.OpDelete(key)
	}
	return etcd.OpPut(key, string(value))
}

// got returns what a transaction's i'th operation read. For a key that does not exist, it is zero.
func got(res *etcd.TxnResponse, i int) *mvccpb.KeyValue {
	if found := res.Responses[i].GetResponseRange().GetKvs(); len(found) > 0 {
		return found[0]
	}
	return &mvccpb.KeyValue{}
}

// noteWrite notes a change of ours to a watched key.
func (n *Node) noteWrite(res *etcd.TxnResponse) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.latest = max(n.latest, res.Header.Revision)
}
