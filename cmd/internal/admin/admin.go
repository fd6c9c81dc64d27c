// Package admin serves an engine's administrative methods as JSON, and a live page that uses them.
// docs/administration.md describes every route.
//
//	console, err := admin.New(admin.Config{Engine: e, Directory: d, Listen: addr, Token: token, Logger: log})
//	mux.Handle("/", console)
//	mux.Handle("GET /metrics", console.Guard(metrics))
package admin

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
)

// Directory lists the groups. A *documents.Directory is one.
type Directory interface {
	Groups(ctx context.Context) ([]calls.ID, error)
	Group(ctx context.Context, id calls.ID) (*calls.GroupDocument, error)
}

// Config sets up a Handler. Engine and Directory are required.
type Config struct {
	Engine    *engine.Engine
	Directory Directory
	// Unreachable, which may be nil, reports a bound client that cannot be reached.
	Unreachable func(calls.Party) bool
	// Listen is where the handler is served. Unless that is on loopback, Token is required.
	Listen netip.AddrPort
	// Token is the bearer token. White space round it, such as a file's last line end, is ignored.
	Token string
	// Logger gets a record of every change. The default discards them.
	Logger *slog.Logger
}

// Handler serves the API under /v1/, and the page at /. Its server must set read and write timeouts.
type Handler struct {
	engine      *engine.Engine
	unreachable func(calls.Party) bool
	directory   Directory
	log         *slog.Logger
	guard       *guard
	mux         *http.ServeMux
	inFlight    chan struct{} // holds one value for each request that an endpoint is serving
}

// New returns a Handler.
func New(config Config) (*Handler, error) {
	if config.Engine == nil || config.Directory == nil {
		return nil, errors.New("admin: an engine and a directory are required")
	}
	g, err := newGuard(config.Listen, config.Token)
	if err != nil {
		return nil, err
	}
	h := &Handler{
		engine: config.Engine, directory: config.Directory, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		unreachable: config.Unreachable, guard: g, mux: http.NewServeMux(), inFlight: make(chan struct{}, maxInFlight),
	}
	for path, r := range map[string]resource{
		"/v1/calls":                 {http.MethodGet: h.listCalls},
		"/v1/calls/{id}":            {http.MethodGet: h.showCall, http.MethodDelete: h.releaseCall},
		"/v1/ambient":               {http.MethodDelete: h.releaseAmbient},
		"/v1/groups":                {http.MethodGet: h.listGroups},
		"/v1/groups/{id}/emergency": {http.MethodDelete: h.endEmergency},
		"/v1/regroups":              {http.MethodGet: h.listRegroups, http.MethodPost: h.createRegroup},
		"/v1/regroups/{id}":         {http.MethodDelete: h.removeRegroup},
		"/v1/users":                 {http.MethodGet: h.listUsers},
	} {
		h.mux.Handle(path, h.Guard(h.serve(r)))
	}
	h.mountPage()
	h.mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		writeError(w, failf(http.StatusNotFound, "there is no route %.80q", r.URL.Path))
	})
	return h, nil
}

// ServeHTTP implements http.Handler.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	confine(w.Header())
	h.mux.ServeHTTP(w, r)
}

// Guard lets through to next only the requests that the API itself would take.
func (h *Handler) Guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		confine(w.Header())
		if err := h.guard.check(r); err != nil {
			writeError(w, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}
