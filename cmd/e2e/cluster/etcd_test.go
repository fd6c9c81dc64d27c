//go:build interop

package cluster

import (
	"context"
	"io"
	"net"
	"net/netip"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/reference"
)

const shared = "mcptt/1/shared/"

// An etcdServer is one member of etcd, and the test's own client of it.
type etcdServer struct {
	*testbed.Process
	t      testing.TB
	addr   netip.AddrPort
	dir    string
	client *etcd.Client
}

func startEtcd(t testing.TB) *etcdServer {
	t.Helper()
	e := &etcdServer{t: t, addr: netip.AddrPortFrom(testbed.Address(), 12379), dir: t.TempDir()}
	e.start()
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the log of etcd:\n%s", testbed.Tail(e.Output()))
		}
	})
	return e
}

func (e *etcdServer) url() string { return "http://" + e.addr.String() }

func (e *etcdServer) start() {
	e.t.Helper()
	peer := "http://" + netip.AddrPortFrom(e.addr.Addr(), 12380).String()
	e.Process = testbed.Run(e.t, exec.Command(reference.Tool(e.t, "etcd"), "--name", "etcd", "--data-dir", e.dir,
		"--listen-client-urls", e.url(), "--advertise-client-urls", e.url(),
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "etcd="+peer))
	testbed.Eventually(e.t, func() error {
		conn, err := net.Dial("tcp", e.addr.String())
		if err == nil {
			conn.Close()
		}
		return err
	})
	client, err := etcd.New(etcd.Config{Endpoints: []string{e.url()}, Logger: zap.NewNop()})
	if err != nil {
		e.t.Fatal(err)
	}
	e.client = client
	e.t.Cleanup(func() { client.Close() })
	e.revision()
}

// thaw continues a frozen etcd. What is tested is how the nodes come back, so an etcd that takes no
// write from anyone, once it has had time to revoke their leases, is restarted as an operator would.
func (e *etcdServer) thaw() {
	e.Signal(syscall.SIGCONT)
	time.Sleep(3 * time.Second)
	ctx, cancel := context.WithTimeout(e.t.Context(), 10*time.Second)
	defer cancel()
	if _, err := e.client.Put(ctx, "probe", ""); err != nil {
		e.t.Logf("etcd did not survive being frozen: %v\n%s", err, testbed.Tail(e.Output()))
		e.Kill()
		e.start()
	}
}

func (e *etcdServer) get(key string, options ...etcd.OpOption) *etcd.GetResponse {
	e.t.Helper()
	ctx, cancel := context.WithTimeout(e.t.Context(), testbed.Patience)
	defer cancel()
	res, err := e.client.Get(ctx, key, options...)
	if err != nil {
		e.t.Fatalf("etcd: %v\n%s", err, testbed.Tail(e.Output()))
	}
	return res
}

// value returns "" for a key that does not exist.
func (e *etcdServer) value(key string) string {
	e.t.Helper()
	for _, kv := range e.get(key).Kvs {
		return string(kv.Value)
	}
	return ""
}

// revision counts the writes so far.
func (e *etcdServer) revision() int64 { return e.get("none").Header.Revision }

// quietRevision is revision, once nothing has been written for a second.
func (e *etcdServer) quietRevision() int64 {
	for {
		before := e.revision()
		if time.Sleep(time.Second); e.revision() == before {
			return before
		}
	}
}

// A cable joins one node to etcd, and can be cut.
type cable struct {
	url  string
	mute atomic.Bool // what etcd says is lost

	mu    sync.Mutex
	isCut bool
	conns []net.Conn
}

func (e *etcdServer) newCable() *cable {
	listener, err := net.Listen("tcp", netip.AddrPortFrom(e.addr.Addr(), 0).String())
	if err != nil {
		e.t.Fatal(err)
	}
	c := &cable{url: "http://" + listener.Addr().String()}
	e.t.Cleanup(func() {
		listener.Close()
		c.cut(true)
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			c.join(near, e.addr)
		}
	}()
	return c
}

func (c *cable) join(near net.Conn, to netip.AddrPort) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isCut {
		near.Close()
		return
	}
	far, err := net.Dial("tcp", to.String())
	if err != nil {
		near.Close()
		return
	}
	c.conns = append(c.conns, near, far)
	carry := func(to io.WriteCloser, from net.Conn) {
		_, _ = io.Copy(to, from)
		to.Close()
	}
	go carry(mutable{near, &c.mute}, far)
	go carry(far, near)
}

type mutable struct {
	io.WriteCloser
	mute *atomic.Bool
}

func (m mutable) Write(data []byte) (int, error) {
	if m.mute.Load() {
		return len(data), nil
	}
	return m.WriteCloser.Write(data)
}

func (c *cable) cut(isCut bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		conn.Close()
	}
	c.isCut, c.conns = isCut, nil
}
