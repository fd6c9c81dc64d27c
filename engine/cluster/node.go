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
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/sip/transport"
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
	inFlight chan struct{} // holds a token for each transaction in etcd
	listener net.Listener
	identity identity
	fence    *sendFence
	dialogs  dialogQueues
	lastID   atomic.Uint64 // of a transaction in the tunnel

	// These are set once, by Attach, Wrap and Serve, before the goroutines that use them start.
	engine  wiring.Member
	sip     sipwiring.Server
	stack   sipwiring.Sockets
	handler transport.Handler

	ctx          context.Context // ends with Close
	stop         context.CancelFunc
	spawnMu      sync.RWMutex // keeps spawn from racing with the wait in Close
	running      sync.WaitGroup
	renewNow     chan struct{} // wakes keepLease
	reconcileNow chan struct{} // wakes reconcile
	announceMu   sync.Mutex    // orders the writes of our member key
	loadMu       sync.Mutex    // orders what the engine is told of users and regroups

	// mu guards the rest. The engine calls the node under its own locks, so mu is never held in a call to it.
	mu      sync.Mutex
	changed chan struct{} // closed, and replaced, when a waiting request should look again
	leaseState
	view
	users        users
	regroups     regroups
	replicas     replicas
	owned        map[string]*ownership // by session, from its claim or first write until forget
	peers        map[string]*peer      // by name, from when the view has the member until it is evicted
	evictedLinks map[*link]struct{}    // to each evicted node, for evictedLinkTime
	tombstones   map[string]string     // each name's fingerprint, from its eviction until the name is back or the map is full
	sharedFlows  map[connection]bool   // each connection of ours, from its first use by a peer until it closes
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
	n.spawn(func() { n.fence.heartbeat(n.ctx, n.renewNow) })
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
		owned: map[string]*ownership{}, peers: map[string]*peer{}, evictedLinks: map[*link]struct{}{},
		tombstones: map[string]string{}, replicas: replicas{bySession: map[string]replica{}},
		dialogs: dialogQueues{queues: map[dialogID][]func(){}}, sharedFlows: map[connection]bool{},
	}
	n.lastID.Store(uint64(time.Now().UnixMicro()))
	var err error
	n.identity, err = newIdentity()
	if err != nil {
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

// Attach prepares the configuration of the engine's signalling server. The engine's Store must be the node.
func (n *Node) Attach(e *engine.Engine, config *signalling.Config) {
	n.engine = *wiring.Of(e)
	n.engine.SetPeers(enginePeers{n})
	wiring.Of(config).Cluster = network{n}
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

// recovering keeps a fault in one message from ending the process, as the transport does.
func (n *Node) recovering(f func()) {
	defer func() {
		if p := recover(); p != nil {
			n.log.Error("panic: one message is dropped", "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
		}
	}()
	f()
}
