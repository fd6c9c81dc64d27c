package admin

import (
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
)

type groupList struct {
	Groups []group `json:"groups"`
	Next   string  `json:"next,omitempty"`
}

type group struct {
	ID       calls.ID     `json:"id"`
	Name     string       `json:"name,omitempty"`
	Priority string       `json:"priority"`
	RaisedBy []calls.ID   `json:"raised_by"`
	Alerts   []calls.ID   `json:"alerts"`
	Call     calls.CallID `json:"call,omitempty"`
}

func groupOf(g engine.GroupStatus) group {
	return group{ID: g.ID, Priority: priorityOf(g.Priority), RaisedBy: each(g.Raisers, itself), Alerts: each(g.Alerts, itself), Call: g.Call}
}

// listGroups joins the directory's groups with the active ones, among which may be a regroup, or a
// group whose document has been taken away.
func (h *Handler) listGroups(w http.ResponseWriter, r *http.Request) error {
	window, err := readWindow(r, "active")
	if err != nil {
		return err
	}
	onlyActive := window.query.Has("active")
	if onlyActive && window.query.Get("active") != "true" {
		return failf(http.StatusBadRequest, "active must be true, or left out")
	}
	all := map[calls.ID]engine.GroupStatus{}
	if !onlyActive {
		ids, err := h.directory.Groups(r.Context())
		if err != nil {
			return fmt.Errorf("the directory: %w", err)
		}
		for _, id := range ids {
			all[id] = engine.GroupStatus{ID: id}
		}
	}
	active, err := h.engine.Groups(r.Context())
	if err != nil {
		return err
	}
	for _, g := range active {
		all[g.ID] = g
	}
	shown, next := cut(window, slices.Collect(maps.Values(all)), func(g engine.GroupStatus) calls.ID { return g.ID })
	groups := each(shown, groupOf)
	for i := range groups {
		// An emergency is shown even if the directory cannot name its group.
		if doc, err := h.directory.Group(r.Context(), groups[i].ID); err == nil && doc != nil {
			groups[i].Name = doc.Name
		}
	}
	return writeJSON(w, http.StatusOK, groupList{groups, next})
}

func (h *Handler) endEmergency(w http.ResponseWriter, r *http.Request) error {
	id, err := readID("id", r.PathValue("id"))
	if err != nil {
		return err
	}
	return h.deleted(w, r, "end emergency", h.engine.EndEmergency(r.Context(), id), slog.String("group", string(id)))
}
