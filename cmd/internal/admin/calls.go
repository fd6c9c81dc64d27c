package admin

import (
	"cmp"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
)

type callList struct {
	Calls []call `json:"calls"`
	Next  string `json:"next,omitempty"`
}

type call struct {
	ID        calls.CallID `json:"id"`
	Type      calls.Kind   `json:"type"`
	Group     calls.ID     `json:"group,omitempty"`
	Initiator calls.ID     `json:"initiator"`
	Since     time.Time    `json:"since"`
	Priority  string       `json:"priority"`
	Codec     string       `json:"codec,omitempty"`
	TraceID   string       `json:"trace_id,omitempty"`
	Legs      []leg        `json:"legs"`
	Speech    string       `json:"speech"`
	Talking   []calls.ID   `json:"talking"`
	Queued    []calls.ID   `json:"queued"`
	Ambient   ambient      `json:"ambient,omitzero"`
	Ladder    []step       `json:"ladder,omitzero"`
}

type leg struct {
	User      calls.ID `json:"user"`
	Device    string   `json:"device,omitempty"`
	Connected bool     `json:"connected"`
}

type ambient struct {
	Listener   calls.ID          `json:"listener"`
	ListenedTo calls.ID          `json:"listened_to"`
	Type       calls.AmbientType `json:"type"`
}

type step struct {
	Time    time.Time `json:"time"`
	User    calls.ID  `json:"user,omitempty"`
	Sent    bool      `json:"sent"`
	Message string    `json:"message"`
}

func callOf(c engine.CallStatus) call {
	return call{
		ID: c.ID, Type: c.Kind, Group: c.Group, Initiator: c.Initiator, Since: c.Since.UTC(),
		Priority: priorityOf(c.Priority), Codec: c.Codec, TraceID: c.TraceID,
		Legs: each(c.Legs, func(l engine.LegStatus) leg {
			return leg{User: l.Party.User, Device: l.Party.Device, Connected: l.Connected}
		}),
		Speech: hyphenated(c.Speech), Talking: each(c.Talking, itself), Queued: each(c.Queued, itself),
		Ambient: ambient{Listener: c.Ambient.Listener, ListenedTo: c.Ambient.ListenedTo, Type: c.Ambient.Type},
	}
}

func priorityOf(p calls.Priority) string { return hyphenated(cmp.Or(p, calls.Normal)) }

// hyphenated spells a value as the standard does the types beside it.
func hyphenated[T ~string](value T) string { return strings.ReplaceAll(string(value), " ", "-") }

func (h *Handler) listCalls(w http.ResponseWriter, r *http.Request) error {
	window, err := readWindow(r)
	if err != nil {
		return err
	}
	all, err := h.engine.Calls(r.Context())
	if err != nil {
		return err
	}
	shown, next := cut(window, all, func(c engine.CallStatus) calls.CallID { return c.ID })
	return writeJSON(w, http.StatusOK, callList{each(shown, callOf), next})
}

// maxCallID is far more than the engine's own, and keeps a long path out of the log.
const maxCallID = 255

func readCallID(r *http.Request) (calls.CallID, error) {
	id := r.PathValue("id")
	if len(id) > maxCallID {
		return "", failf(http.StatusBadRequest, "id is longer than %d bytes", maxCallID)
	}
	return calls.CallID(id), nil
}

func (h *Handler) showCall(w http.ResponseWriter, r *http.Request) error {
	id, err := readCallID(r)
	if err != nil {
		return err
	}
	status, err := h.engine.Call(r.Context(), id)
	if err != nil {
		return err
	}
	history, err := h.engine.History(r.Context(), id)
	if err != nil {
		return err
	}
	c := callOf(status)
	c.Ladder = each(history, func(s engine.Step) step {
		return step{Time: s.Time.UTC(), User: s.User, Sent: s.Sent, Message: s.Message}
	})
	return writeJSON(w, http.StatusOK, c)
}

func (h *Handler) releaseCall(w http.ResponseWriter, r *http.Request) error {
	id, err := readCallID(r)
	if err != nil {
		return err
	}
	return h.deleted(w, r, "release call", h.engine.ReleaseCall(r.Context(), id), slog.String("call", string(id)))
}

// releaseAmbient names the call as TS 24.379 11.1.6.4.3 does: by its two users and its type.
func (h *Handler) releaseAmbient(w http.ResponseWriter, r *http.Request) error {
	query, err := readQuery(r, "listener", "listened_to", "type")
	if err != nil {
		return err
	}
	listener, err := readID("listener", query.Get("listener"))
	if err != nil {
		return err
	}
	listenedTo, err := readID("listened_to", query.Get("listened_to"))
	if err != nil {
		return err
	}
	kind := calls.AmbientType(query.Get("type"))
	if kind != calls.RemoteInit && kind != calls.LocalInit {
		return failf(http.StatusBadRequest, "type must be %s or %s", calls.RemoteInit, calls.LocalInit)
	}
	return h.deleted(w, r, "release ambient call", h.engine.ReleaseAmbient(r.Context(), listener, listenedTo, kind),
		slog.String("listener", string(listener)), slog.String("listened_to", string(listenedTo)), slog.String("type", string(kind)))
}
