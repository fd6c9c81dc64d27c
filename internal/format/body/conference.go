package body

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const conferenceSpace = "urn:ietf:params:xml:ns:conference-info"

// Conference is a conference-info body (RFC 4575): who is in a call.
type Conference struct {
	Entity    calls.ID // the group
	Version   uint32   // rises by one with each notification of a subscription
	Partial   bool     // Users holds only those who changed
	UserCount uint32   // of the whole call; zero is left out
	Users     []ConferenceUser
}

// A ConferenceUser is the whole state of one user.
type ConferenceUser struct {
	ID        calls.ID
	Deleted   bool // the user has left; only in a partial notification
	Endpoints []Endpoint
}

// An Endpoint is one device of a user.
type Endpoint struct {
	Entity string
	Status EndpointStatus
}

// An EndpointStatus is one of those of RFC 4575 5.7.3. Any value is read.
type EndpointStatus string

// The endpoint statuses that a call has use for.
const (
	Connected    EndpointStatus = "connected"
	Disconnected EndpointStatus = "disconnected"
)

// ParseConference reads a conference-info body. Only [MaxSize] limits the number of users.
func ParseConference(data []byte) (Conference, error) {
	return parse("conference-info", data, readConference, "conference-info")
}

func readConference(r *reader, root *xmldoc.Element) Conference {
	state := func(e *xmldoc.Element) string { return oneOf(r, e, e.Attr("state"), "full", "partial", "deleted") }
	users, count := root.Child("users"), root.Child("conference-state").Child("user-count")
	c := Conference{
		Entity:  r.id(root, r.need(root, "entity", root.Attr("entity"))),
		Version: uint32(r.number(root, root.Attr("version"), 32)),
		// A partial document can still replace the whole list of users (RFC 4575 4.4).
		Partial:   state(root) == "partial" && (users == nil || state(users) == "partial"),
		UserCount: uint32(r.number(count, count.Value(), 32)),
	}
	for _, e := range users.All("user") {
		u := ConferenceUser{ID: r.id(e, r.need(e, "entity", e.Attr("entity"))), Deleted: state(e) == "deleted"}
		for _, p := range e.All("endpoint") {
			status := EndpointStatus(r.text(p, r.one(p.All("status"))))
			if state(p) == "deleted" {
				status = Disconnected
			}
			u.Endpoints = append(u.Endpoints, Endpoint{r.text(p, p.Attr("entity")), status})
		}
		c.Users = append(c.Users, u)
	}
	return c
}

// Part writes the body.
func (c Conference) Part() Part {
	state := "full"
	if c.Partial {
		state = "partial"
	}
	w := xmldoc.NewWriter("conference-info", conferenceSpace)
	w.Attr("entity", string(c.Entity)).Attr("state", state).Attr("version", decimal(c.Version))
	if c.UserCount > 0 {
		w.Start("conference-state").Leaf("user-count", decimal(c.UserCount)).End()
	}
	w.Start("users").Attr("state", state)
	for _, u := range c.Users {
		w.Start("user").Attr("entity", string(u.ID))
		if u.Deleted {
			w.Attr("state", "deleted")
		}
		for _, e := range u.Endpoints {
			w.Start("endpoint").Attr("entity", e.Entity).Leaf("status", string(e.Status)).End()
		}
		w.End()
	}
	return Part{Type: ConferenceInfo, Data: w.Bytes()}
}
