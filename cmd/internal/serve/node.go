// Package serve turns a configuration into a running server: [Start] returns a [Node], and [Node.Run]
// follows the signals until it stops. [Check] only reads the files. It uses only what any host can.
package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/cluster"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/engine/store"
	"github.com/isfocus/mcptt/media"
)

// Options are what a node gets from its process. Each may be zero.
type Options struct {
	Logger         *slog.Logger
	TracerProvider trace.TracerProvider
	MeterProvider  metric.MeterProvider
	Metrics        http.Handler // serves /metrics

	// Tap sees every SIP message, tokens too, and MediaNetwork replaces the relay's sockets.
	Tap          func(signalling.Packet)
	MediaNetwork media.Network
}

// A Node is a running server.
type Node struct {
	config  *config.Config
	options Options
	log     *slog.Logger
	*files

	// The steps of Start set these, and nothing changes them afterwards.
	store     engine.Store  // nil when state is in memory only
	cluster   *cluster.Node // nil for a server that runs alone
	relay     *media.Relay
	engine    *engine.Engine
	sip       *signalling.Server
	adminAddr netip.AddrPort

	draining  atomic.Bool    // set for good as Shutdown begins, so that /readyz fails before any call is refused
	closers   []func() error // one for each step of Start that has succeeded
	closeOnce sync.Once
}

// Start returns a node that is serving, and logs where.
func Start(c *config.Config, o Options) (*Node, error) {
	f, err := openFiles(c)
	if err != nil {
		return nil, err
	}
	n := &Node{config: c, options: o, files: f, log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler))}
	n.warn()
	// Each step may use those before it, and they are closed in the opposite order.
	for _, step := range []func() error{n.openStore, n.startRelay, n.startEngine, n.startSIP, n.startAdmin} {
		if err := step(); err != nil {
			return nil, errors.Join(err, n.Close())
		}
	}
	n.logReady()
	return n, nil
}

func (n *Node) onClose(f func() error) { n.closers = append(n.closers, f) }

func (n *Node) openStore() error {
	if n.config.Cluster != nil {
		return n.joinCluster()
	}
	if n.config.State == "" {
		return nil
	}
	s, err := store.Open(n.config.State)
	if err != nil {
		return err
	}
	n.store = s
	n.onClose(s.Close)
	return nil
}

func (n *Node) joinCluster() (err error) {
	if n.config.State != "" {
		n.log.Warn("state is not used: a cluster keeps its state in etcd")
	}
	n.clusterSettings.Logger = n.log
	n.cluster, err = cluster.Join(context.Background(), n.clusterSettings)
	if err != nil {
		return err
	}
	n.store = n.cluster
	n.onClose(n.cluster.Close)
	return nil
}

func (n *Node) startRelay() (err error) {
	c := mediaConfig(n.config.Media)
	c.Network = n.options.MediaNetwork
	if n.cluster != nil {
		n.cluster.Guard(&c)
	}
	n.relay, err = media.NewRelay(c)
	if err != nil {
		return err
	}
	n.onClose(func() error { n.relay.Close(); return nil })
	return nil
}

func (n *Node) startEngine() (err error) {
	c := engineConfig(n.config)
	c.Directory, c.Media, c.Store = n.directory, n.relay, n.store
	c.Logger, c.TracerProvider, c.MeterProvider = n.log, n.options.TracerProvider, n.options.MeterProvider
	n.engine, err = engine.New(c)
	if err != nil {
		return err
	}
	n.onClose(func() error { n.engine.Close(); return nil })
	return nil
}

func (n *Node) startSIP() (err error) {
	c := signallingConfig(n.config, n.files)
	c.Tap = n.options.Tap
	if n.cluster != nil {
		n.cluster.Attach(n.engine, &c)
	}
	n.sip, err = signalling.New(n.engine, c)
	if err != nil {
		return err
	}
	n.onClose(n.sip.Close)
	return nil
}

func (n *Node) warn() {
	for _, warning := range n.warnings() {
		n.log.Warn(warning)
	}
}

func (n *Node) logReady() {
	var listeners []string
	for _, e := range n.Endpoints() {
		listeners = append(listeners, e.String())
	}
	m := n.config.Media
	attrs := []slog.Attr{
		slog.String("sip", strings.Join(listeners, ",")),
		slog.String("media", fmt.Sprintf("%s-%d", netip.AddrPortFrom(m.Address, m.MinPort), m.MaxPort)),
	}
	if n.adminAddr.IsValid() {
		attrs = append(attrs, slog.String("admin", "http://"+n.adminAddr.String()))
	}
	n.log.LogAttrs(context.Background(), slog.LevelInfo, "ready", attrs...)
}

// Endpoints returns the SIP listeners in the configuration's order, with the ports that they got.
func (n *Node) Endpoints() []signalling.Endpoint { return n.sip.Endpoints() }

// AdminAddr returns the address of the HTTP listener, or zero if there is none.
func (n *Node) AdminAddr() netip.AddrPort { return n.adminAddr }

// Close stops the node at once, and tells no client. Calls after the first do nothing.
func (n *Node) Close() error {
	var errs []error
	n.closeOnce.Do(func() {
		for _, closer := range slices.Backward(n.closers) {
			errs = append(errs, closer())
		}
	})
	return errors.Join(errs...)
}
