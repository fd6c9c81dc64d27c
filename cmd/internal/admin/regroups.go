package admin

import (
	"cmp"
	"log/slog"
	"net/http"
	"slices"

	"github.com/isfocus/mcptt/calls"
)

type regroupList struct {
	Regroups []regroup `json:"regroups"`
	Next     string    `json:"next,omitempty"`
}

// A proposal is the part of a regroup that an administrator chooses.
type proposal struct {
	ID            calls.ID   `json:"id"`
	Preconfigured calls.ID   `json:"preconfigured"`
	Groups        []calls.ID `json:"groups"`
	Users         []calls.ID `json:"users"`
}

type regroup struct {
	proposal
	Creator calls.ID `json:"creator,omitempty"`
	Foreign bool     `json:"foreign"`
}

func regroupOf(r calls.Regroup) regroup {
	return regroup{proposal{r.ID, r.Preconfigured, each(r.Groups, itself), each(r.Users, itself)}, r.Creator, r.Foreign}
}

// read reports the first fault, in the order of the fields.
func (p proposal) read() (calls.Regroup, error) {
	id, idErr := readID("id", string(p.ID))
	preconfigured, preconfiguredErr := readID("preconfigured", string(p.Preconfigured))
	if err := cmp.Or(idErr, preconfiguredErr); err != nil {
		return calls.Regroup{}, err
	}
	if (len(p.Groups) == 0) == (len(p.Users) == 0) {
		return calls.Regroup{}, failf(http.StatusBadRequest, "give either groups or users")
	}
	groups, groupsErr := readIDs("groups", p.Groups)
	users, usersErr := readIDs("users", p.Users)
	return calls.Regroup{ID: id, Preconfigured: preconfigured, Groups: groups, Users: users}, cmp.Or(groupsErr, usersErr)
}

func readIDs(field string, texts []calls.ID) (ids []calls.ID, _ error) {
	if len(texts) > maxItems {
		return nil, failf(http.StatusBadRequest, "%s has more than %d entries", field, maxItems)
	}
	for _, text := range texts {
		id, err := readID("an entry of "+field, string(text))
		if err != nil {
			return nil, err
		}
		if slices.Contains(ids, id) {
			return nil, failf(http.StatusBadRequest, "%s has %s twice", field, id)
		}
		ids = append(ids, id)
	}
	return ids, nil
}

func (h *Handler) listRegroups(w http.ResponseWriter, r *http.Request) error {
	window, err := readWindow(r)
	if err != nil {
		return err
	}
	shown, next := cut(window, h.engine.Regroups(), func(r calls.Regroup) calls.ID { return r.ID })
	return writeJSON(w, http.StatusOK, regroupList{each(shown, regroupOf), next})
}

func (h *Handler) createRegroup(w http.ResponseWriter, r *http.Request) error {
	p, err := readJSON[proposal](r)
	if err != nil {
		return err
	}
	wanted, err := p.read()
	if err != nil {
		return err
	}
	err = h.engine.CreateRegroup(r.Context(), wanted)
	h.record(r, "create regroup", err, slog.String("regroup", string(wanted.ID)))
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusCreated, regroupOf(wanted))
}

func (h *Handler) removeRegroup(w http.ResponseWriter, r *http.Request) error {
	id, err := readID("id", r.PathValue("id"))
	if err != nil {
		return err
	}
	return h.deleted(w, r, "remove regroup", h.engine.RemoveRegroup(r.Context(), id), slog.String("regroup", string(id)))
}
