package admin

import (
	"net/http"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
)

type userList struct {
	Users []user `json:"users"`
	Next  string `json:"next,omitempty"`
}

type user struct {
	ID      calls.ID `json:"id"`
	Clients []device `json:"clients"`
}

// A device shows chosen fields of a binding, and so never its Contact, which holds keys.
type device struct {
	Device      string     `json:"device,omitempty"`
	ClientID    string     `json:"client_id,omitempty"`
	Unreachable bool       `json:"unreachable,omitempty"`
	Identity    calls.ID   `json:"identity,omitempty"`
	Expires     time.Time  `json:"expires,omitzero"`
	AnswerMode  string     `json:"answer_mode,omitempty"`
	Groups      []calls.ID `json:"groups"`
}

func (h *Handler) deviceOf(c participating.Client) device {
	return device{
		Device: c.Device, ClientID: c.ClientID, Unreachable: h.unreachable != nil && h.unreachable(c.Party),
		Identity: c.Identity, Expires: c.Expires.UTC(),
		AnswerMode: strings.ToLower(string(c.AnswerMode)), Groups: each(c.Groups, itself),
	}
}

func (h *Handler) listUsers(w http.ResponseWriter, r *http.Request) error {
	window, err := readWindow(r)
	if err != nil {
		return err
	}
	known := h.engine.Participating()
	shown, next := cut(window, known.Users(), itself)
	users := each(shown, func(id calls.ID) user { return user{id, each(known.Clients(id), h.deviceOf)} })
	return writeJSON(w, http.StatusOK, userList{users, next})
}
