package cluster

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// maxBacklog bounds the bytes that wait for one node. Past it frames are refused, so a node that
	// has stopped reading holds nobody up.
	maxBacklog    = 32 << 20
	maxHandshakes = 64
	handshakeTime = 3 * time.Second
	writeTime     = 10 * time.Second
	// handshakeAck is what a node says once it has accepted the caller's key, which in TLS 1.3 is after the
	// caller's handshake has ended.
	handshakeAck = "+"
)

var errNotMember = errors.New("the key is no member's")

// An identity is a key that lasts as long as the process. The cluster knows it by the fingerprint in the
// node's member key, so whoever may write to etcd decides who is a node.
type identity struct {
	certificate tls.Certificate
	fingerprint string
}

func newIdentity() (identity, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return identity{}, err
	}
	blank := &x509.Certificate{}
	der, err := x509.CreateCertificate(rand.Reader, blank, blank, public, private)
	return identity{tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, fingerprintOf(der)}, err
}

func fingerprintOf(certificate []byte) string {
	sum := sha256.Sum256(certificate)
	return hex.EncodeToString(sum[:])
}

// tls is for either end. Known decides, in place of any authority.
func (id identity) tls(known func(fingerprint string) bool) *tls.Config {
	return &tls.Config{
		Certificates: []tls.Certificate{id.certificate}, MinVersion: tls.VersionTLS13, NextProtos: []string{protocol},
		ClientAuth: tls.RequireAnyClientCert, InsecureSkipVerify: true, SessionTicketsDisabled: true,
		VerifyConnection: func(s tls.ConnectionState) error {
			if s.NegotiatedProtocol != protocol {
				return errors.New("the other end does not speak " + protocol)
			}
			if !known(fingerprintOf(s.PeerCertificates[0].Raw)) {
				return errNotMember
			}
			return nil
		},
	}
}

// A link carries frames one way, to one process. It dials when it has something to send.
type link struct {
	node  *Node
	to    member
	ctx   context.Context
	close context.CancelFunc
	ready chan struct{} // wakes the writer

	mu    sync.Mutex
	queue []queued // filled by sendOr, and emptied by connect and prune
	bytes int      // of the data in the queue
}

type queued struct {
	data          []byte
	at            time.Time
	undeliverable func() // may be nil
}

func (n *Node) newLink(to member) *link {
	l := &link{node: n, to: to, ready: make(chan struct{}, 1)}
	l.ctx, l.close = context.WithCancel(n.ctx)
	n.spawn(l.run)
	return l
}

// send queues a frame, and reports false if there is no room for it.
func (l *link) send(f frame) bool { return l.sendOr(f, nil) }

// sendOr is send for a frame that waits for a connection only while etcd may find the node a successor.
// Otherwise it is dropped, and undeliverable is called.
func (l *link) sendOr(f frame, undeliverable func()) bool {
	data := f.marshal()
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(data) > maxFrame || l.bytes+len(data) > maxBacklog || l.ctx.Err() != nil {
		return false
	}
	l.queue = append(l.queue, queued{data, time.Now(), undeliverable})
	l.bytes += len(data)
	kick(l.ready)
	return true
}

func (l *link) run() {
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-l.ready:
		}
		err := l.connect()
		if l.ctx.Err() == nil {
			l.node.log.Debug("the tunnel to a node failed", "to", l.to.Tunnel, "error", err)
		}
		l.prune()
		sleep(l.ctx, retryPause)
	}
}

// prune drops the frames that are not worth another try.
func (l *link) prune() {
	hopeless := l.node.etcdError() != nil
	var dropped []func()
	l.mu.Lock()
	l.queue = slices.DeleteFunc(l.queue, func(q queued) bool {
		if hopeless && q.undeliverable != nil {
			dropped = append(dropped, q.undeliverable)
		} else if time.Since(q.at) <= transactionTime { // after that nobody waits for it
			return false
		}
		l.bytes -= len(q.data)
		return true
	})
	if len(l.queue) > 0 {
		kick(l.ready)
	}
	l.mu.Unlock()
	for _, undeliverable := range dropped {
		undeliverable()
	}
}

// connect writes frames until the connection fails. Those that it was writing are lost, like datagrams.
func (l *link) connect() error {
	ctx, cancel := context.WithTimeout(l.ctx, handshakeTime)
	defer cancel()
	dialer := tls.Dialer{Config: l.node.identity.tls(func(fingerprint string) bool { return fingerprint == l.to.Fingerprint })}
	conn, err := dialer.DialContext(ctx, "tcp", l.to.Tunnel.String())
	if err != nil {
		return err
	}
	raw := conn.(*tls.Conn).NetConn()
	defer raw.Close()
	defer context.AfterFunc(l.ctx, func() { raw.Close() })()
	_ = conn.SetReadDeadline(time.Now().Add(handshakeTime)) // a failure shows in the read
	if _, err := io.ReadFull(conn, make([]byte, len(handshakeAck))); err != nil {
		return err
	}
	_ = conn.SetReadDeadline(time.Time{})
	ended := make(chan error, 1)
	l.node.spawn(func() {
		_, err := io.Copy(io.Discard, conn)
		ended <- errors.Join(io.EOF, err)
	})
	for w := bufio.NewWriterSize(conn, 16<<10); ; {
		l.mu.Lock()
		batch := l.queue
		l.queue, l.bytes = nil, 0
		l.mu.Unlock()
		_ = conn.SetWriteDeadline(time.Now().Add(writeTime))
		for _, q := range batch {
			_, _ = w.Write(q.data) // Flush reports it
		}
		if err := w.Flush(); err != nil {
			return err
		}
		select {
		case <-l.ready:
		case err := <-ended:
			return err
		case <-l.ctx.Done():
			return nil
		}
	}
}

func (n *Node) accept() {
	handshakes := make(chan struct{}, maxHandshakes)
	for n.ctx.Err() == nil {
		conn, err := n.listener.Accept()
		if err != nil {
			sleep(n.ctx, retryPause)
			continue
		}
		select {
		case handshakes <- struct{}{}:
			started := n.spawn(func() { n.serveTunnel(conn, func() { <-handshakes }) })
			if started {
				continue
			}
		default:
		}
		conn.Close()
	}
}

// serveTunnel reads frames from a connection, if a member made it.
func (n *Node) serveTunnel(raw net.Conn, handshakeDone func()) {
	defer raw.Close()
	conn, from, err := n.handshake(raw)
	handshakeDone()
	if err != nil {
		n.log.Debug("a connection to the tunnel was refused", "from", raw.RemoteAddr(), "error", err)
		return
	}
	ctx := from.listen()
	defer context.AfterFunc(ctx, func() { raw.Close() })()
	if _, err := io.WriteString(conn, handshakeAck); err != nil {
		return
	}
	for r := bufio.NewReader(conn); ; {
		f, err := readFrame(r)
		if err != nil {
			n.log.Debug("the tunnel from a node ended", "node", from.name, "error", err)
			return
		}
		if !n.fence.open() {
			n.await(ctx, n.fence.open)
		}
		if ctx.Err() != nil {
			return
		}
		n.recovering(func() { n.receive(from, f) })
	}
}

func (n *Node) handshake(raw net.Conn) (conn *tls.Conn, from *peer, _ error) {
	ctx, cancel := context.WithTimeout(n.ctx, handshakeTime)
	defer cancel()
	conn = tls.Server(raw, n.identity.tls(func(fingerprint string) bool {
		lag, cancel := context.WithTimeout(ctx, maxLag) // a new node may call before the watch has told of it
		defer cancel()
		return n.await(lag, func() bool {
			for _, p := range n.peers {
				if p.link.to.Fingerprint == fingerprint {
					from = p
				}
			}
			return from != nil
		})
	}))
	err := conn.HandshakeContext(ctx)
	return conn, from, err
}
