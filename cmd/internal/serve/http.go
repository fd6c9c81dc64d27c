package serve

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/isfocus/mcptt/cmd/internal/admin"
)

const maxAdminConnections = 256

func (n *Node) startAdmin() error {
	if !n.config.Admin.Listen.IsValid() {
		return nil
	}
	routes, err := n.routes()
	if err != nil {
		return err
	}
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(n.config.Admin.Listen))
	if err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	n.adminAddr = listener.Addr().(*net.TCPAddr).AddrPort()
	server := &http.Server{
		Handler: routes, ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelWarn),
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if err := server.Serve(netutil.LimitListener(listener, maxAdminConnections)); !errors.Is(err, http.ErrServerClosed) {
			n.log.Error("the admin listener failed", "error", err)
		}
	}()
	n.onClose(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), 250*time.Millisecond)
		defer cancel()
		_ = server.Shutdown(ctx) // Close cuts off whatever has not finished
		defer func() { <-stopped }()
		return server.Close()
	})
	return nil
}

// routes asks no token for the probes, which tell nothing else.
func (n *Node) routes() (http.Handler, error) {
	console, err := admin.New(admin.Config{
		Engine: n.engine, Directory: n.directory, Unreachable: n.sip.Unreachable,
		Listen: n.config.Admin.Listen, Token: n.adminToken, Logger: n.log,
	})
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle("/", console)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if n.draining.Load() {
			http.Error(w, "draining", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	if n.options.Metrics != nil {
		mux.Handle("GET /metrics", console.Guard(n.options.Metrics))
	}
	return mux, nil
}
