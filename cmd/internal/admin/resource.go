package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
)

// The limits of the API.
const (
	maxBody     = 512 << 10 // holds a regroup of 1,000 of the longest identities
	maxItems    = 1000      // in one answer of a list
	maxInFlight = 64
	timeout     = 10 * time.Second
)

// A resource has an endpoint for each of its methods.
type resource map[string]endpoint

// An endpoint writes its response, unless it returns an error.
type endpoint func(http.ResponseWriter, *http.Request) error

func (h *Handler) serve(res resource) http.HandlerFunc {
	allow := strings.Join(slices.Sorted(maps.Keys(res)), ", ")
	return func(w http.ResponseWriter, r *http.Request) {
		handle := res[r.Method]
		if handle == nil {
			w.Header().Set("Allow", allow)
			writeError(w, failf(http.StatusMethodNotAllowed, "this route takes %s", allow))
			return
		}
		select {
		case h.inFlight <- struct{}{}:
			defer func() { <-h.inFlight }()
		default:
			w.Header().Set("Retry-After", "1")
			writeError(w, failf(http.StatusServiceUnavailable, "%d requests are in progress already", maxInFlight))
			return
		}
		// A client that hangs up does not call a change back, so its outcome is awaited for the log.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), timeout)
		defer cancel()
		r = r.WithContext(ctx)
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		if err := handle(w, r); err != nil {
			writeError(w, err)
		}
	}
}

// record logs an order to the engine with its outcome.
func (h *Handler) record(r *http.Request, action string, err error, subject ...slog.Attr) {
	level, message := slog.LevelInfo, "admin change"
	attrs := append([]slog.Attr{slog.String("action", action), slog.String("from", r.RemoteAddr)}, subject...)
	if err != nil {
		level, message = slog.LevelWarn, "admin change failed"
		attrs = append(attrs, slog.String("error", err.Error()))
	}
	h.log.LogAttrs(r.Context(), level, message, attrs...)
}

// deleted is record for a DELETE, which it answers if all went well.
func (h *Handler) deleted(w http.ResponseWriter, r *http.Request, action string, err error, subject ...slog.Attr) error {
	h.record(r, action, err, subject...)
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) error {
	data, err := json.Marshal(body)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(data, '\n')) // a client that has gone can be told nothing
	return nil
}

// A failure is the body of every error.
type failure struct {
	status  int
	Cause   string `json:"error"`
	Warning int    `json:"warning,omitempty"` // the code of TS 24.379 4.4.2
}

func (f *failure) Error() string { return f.Cause }

func failf(status int, format string, args ...any) error {
	return &failure{status: status, Cause: fmt.Sprintf(format, args...)}
}

func writeError(w http.ResponseWriter, err error) {
	f := failureOf(err)
	if f.status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="mcptt"`)
	}
	_ = writeJSON(w, f.status, f) // a failure always marshals
}

func failureOf(err error) *failure {
	if f, ok := errors.AsType[*failure](err); ok {
		return f
	}
	f := &failure{status: http.StatusServiceUnavailable, Cause: err.Error()}
	refusal, refused := errors.AsType[*calls.Refusal](err)
	switch {
	case errors.Is(err, engine.ErrNotFound):
		f.status = http.StatusNotFound
	case errors.Is(err, context.DeadlineExceeded):
		f.Cause = fmt.Sprintf("there was no answer within %s; a change may still take effect", timeout)
	case refused && refusal.Status == calls.NotFound:
		f.status, f.Warning = http.StatusNotFound, int(refusal.Warning)
	case refused && refusal.Status < calls.ServerInternalError:
		f.status, f.Warning = http.StatusConflict, int(refusal.Warning)
	}
	return f
}
