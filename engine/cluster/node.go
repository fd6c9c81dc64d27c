// Package cluster makes several engines one server. They agree through etcd, and pass SIP to one
// another through a tunnel, so that a client may use any node while each call runs on one.
//
// A host joins, and then builds its server round the node:
//
//	node, err := cluster.Join(ctx, cluster.Config{Name: "a", Listen: addr, Etcd: urls})
//	node.Guard(&mediaConfig)
//	relay, err := media.NewRelay(mediaConfig)
//	e, err := engine.New(engine.Config{Directory: directory, Media: relay, Store: node})
//	node.Attach(e, &sipConfig)
//	server, err := signalling.New(e, sipConfig)
//
// To stop, it calls HandOver, closes the server and the engine, and closes the node last.
package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"regexp"
	"sync"
	"sync/atomic"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	// etcdTimeout bounds one request to etcd, and retryPause is the rest before another try.
	etcdTimeout = 3 * time.Second
	retryPause  = 200 * time.Millisecond
	// maxInFlight bounds our transactions in flight.
	maxInFlight = 128
)

// Config describes a node. Name, Listen and Etcd are required.
type Config struct {
	// Name is unique in the cluster: up to 63 letters, digits, dots, hyphens and underscores.
	Name string
	// Listen is where the other nodes reach this one. Port 0 picks a free one.
	Listen netip.AddrPort
	// Etcd lists the URLs of etcd. TLS, Username and Password are for the connections to it.
	Etcd               []string
	TLS                *tls.Config
	Username, Password string
	// Lease is how long a silent node keeps its calls: 5 s. It is rounded up to whole seconds.
	Lease time.Duration
	// Logger defaults to one that discards.
	Logger *slog.Logger
}

var validName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,63}$`)

func (c Config) check() error {
	switch {
	case !validName.MatchString(c.Name):
		return fmt.Errorf("%.80q is not a name of up to 63 letters, digits, dots, hyphens and underscores", c.Name)
	case !c.Listen.IsValid() || c.Listen.Addr().IsUnspecified():
		return fmt.Errorf("the other nodes cannot reach this one at %v: give one address to listen on", c.Listen)
	case len(c.Etcd) == 0:
		return errors.New("the address of etcd is required")
	case c.Lease < 0:
		return fmt.Errorf("the lease of %v is negative", c.Lease)
	}
	return nil
}

// A Node is one engine's place in a cluster, and that engine's Store.
type Node struct {
	name     string
	ttl      time.Duration
	log      *slog.Logger
	client   *etcd.Client
	inFlight chan struct{}
	listener net.Listener
	identity identity
	fence    *sendFence
	dialogs  dialogQueues
	lastID   atomic.Uint64 // of a transaction in the tunnel

	// These are set before the node serves.
	engine  wiring.Member
	sip     sipwiring.Server
	stack   sipwiring.Sockets
	handler transport.Handler

	ctx          context.Context // ends with Close
	stop         context.CancelFunc
	spawnMu      sync.RWMutex // keeps spawn from racing with the wait in Close
	running      sync.WaitGroup
	renewNow     chan struct{}
	reconcileNow chan struct{}
	announceMu   sync.Mutex
	// loadMu orders what the engine is told of users and regroups. It is taken before mu.
	loadMu sync.Mutex

	// mu guards the rest. The engine calls the node under its own locks, so mu is never held in a call to it.
	mu      sync.Mutex
	changed chan struct{} // closed, and replaced, when a waiting request should look again
	leaseState
	view
	users        users
	regroups     regroups
	owned        map[string]*ownership // by session key
	peers        map[string]*peer      // by name
	evictedLinks map[*link]struct{}    // to the nodes that have just lost their lease
	tombstones   map[string]tombstone  // by name
	replicas     replicas
	sharedFlows  map[connection]bool // our connections that other nodes have used
}

// Join enters the cluster. If the name is held by a process that has died, it waits for that one's lease to end.
func Join(ctx context.Context, config Config) (*Node, error) {
	n, err := newNode(config)
	if err != nil {
		return nil, fmt.Errorf("cluster: %w", err)
	}
	if err := n.connect(ctx, config); err != nil {
		_ = n.Close() // the first error says more
		return nil, fmt.Errorf("cluster: %w", err)
	}
	n.spawn(func() { n.fence.heartbeat(n.ctx, func() { kick(n.renewNow) }) })
	n.spawn(n.keepLease)
	return n, nil
}

func newNode(config Config) (*Node, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	ttl := (cmp.Or(config.Lease, 5*time.Second) + time.Second - 1).Truncate(time.Second)
	n := &Node{
		name: config.Name, ttl: ttl, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		inFlight: make(chan struct{}, maxInFlight), fence: newSendFence(ttl / 2),
		renewNow: make(chan struct{}, 1), reconcileNow: make(chan struct{}, 1), changed: make(chan struct{}),
		view: newView(), users: newUsers(), regroups: regroups{records: map[string][]byte{}},
		owned: map[string]*ownership{}, peers: map[string]*peer{}, evictedLinks: map[*link]struct{}{}, sharedFlows: map[connection]bool{},
		tombstones: map[string]tombstone{},
	}
	n.lastID.Store(uint64(time.Now().UnixMicro()))
	var err error
	if n.identity, err = newIdentity(); err != nil {
		return nil, err
	}
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(config.Listen))
	if err != nil {
		return nil, err
	}
	n.listener = listener
	n.self = member{
		State: joining, Fingerprint: n.identity.fingerprint,
		Tunnel: netip.AddrPortFrom(config.Listen.Addr(), listener.Addr().(*net.TCPAddr).AddrPort().Port()),
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	return n, nil
}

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
		switch err := n.renew(ctx); {
		case err == nil:
			return nil
		case !errors.Is(err, errNameInUse):
			return fmt.Errorf("etcd at %v: %w", config.Etcd, err)
		case time.Now().After(deadline) || !sleep(ctx, retryPause):
			return fmt.Errorf("%s: %w", n.name, err)
		}
	}
}

// Attach prepares the configuration of the engine's signalling server. The engine's Store must be the node.
func (n *Node) Attach(e *engine.Engine, config *signalling.Config) {
	n.engine = *wiring.Of(e)
	n.engine.SetPeers(enginePeers{n})
	wiring.Of(config).Cluster = network{n}
}

// serve takes work from now on. The engine has started.
func (n *Node) serve(h transport.Handler) {
	n.handler = h
	n.mu.Lock()
	n.self.SIP = n.stack.Listeners()
	n.mu.Unlock()
	n.reconcilePeers()
	n.spawn(n.watch)
	n.spawn(n.accept)
	_ = n.setMemberState(n.ctx, serving) // keepLease tries again
	n.spawn(n.reconcile)
	n.stack.Serve(edge{n})
}

// Close stores what is left, if etcd can be reached, and leaves the cluster. The other nodes then take
// over whatever was not handed to them.
func (n *Node) Close() error {
	if n.ctx.Err() != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), etcdTimeout)
	defer cancel()
	n.await(ctx, func() bool { return n.unreachable != nil || n.allStored() })
	n.spawnMu.Lock()
	n.stop()
	n.spawnMu.Unlock()
	err := n.listener.Close()
	n.running.Wait()
	if n.client == nil {
		return err
	}
	if lease := n.currentLease(); lease != etcd.NoLease && n.etcdError() == nil {
		if _, failure := n.client.Revoke(ctx, lease); failure != nil {
			n.log.Warn("the lease could not be returned, and will run out", "error", failure)
		}
	}
	return errors.Join(err, n.client.Close())
}

// spawn runs f on a goroutine that Close waits for. After Close it reports false.
func (n *Node) spawn(f func()) bool {
	n.spawnMu.RLock()
	defer n.spawnMu.RUnlock()
	if n.ctx.Err() != nil {
		return false
	}
	n.running.Go(f)
	return true
}

// wake has every await look again. It needs mu.
func (n *Node) wake() {
	close(n.changed)
	n.changed = make(chan struct{})
}

// await reports whether ready, which is called under mu, became true before ctx ended.
func (n *Node) await(ctx context.Context, ready func() bool) bool {
	for {
		n.mu.Lock()
		ok, changed := ready(), n.changed
		n.mu.Unlock()
		if ok {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// etcdTxn runs one transaction.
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

func kick(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// sleep reports false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool { return sleepUnless(ctx, d, nil) }

func sleepUnless(ctx context.Context, d time.Duration, kicked <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-kicked:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
