package body

import (
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	pidfSpace        = "urn:ietf:params:xml:ns:pidf"
	affiliationSpace = "urn:3gpp:ns:mcpttPresInfo:1.0"
)

// Presence is the PIDF body of an affiliation PUBLISH or NOTIFY (TS 24.379 9.3.1). It has two forms:
//
//	between                          Entity   Tuple.ID    Affiliation names
//	client and participating         user     client ID   the Group
//	participating and controlling    group    user        the Client
type Presence struct {
	Entity calls.ID
	Tuples []Tuple
	PID    string // <p-id>, which ties a NOTIFY to the PUBLISH that caused it
}

// A Tuple is the affiliations of one client, or of one user.
type Tuple struct {
	ID           string
	Affiliations []Affiliation
}

// User returns the user whom a tuple of the per-group form is about.
func (t Tuple) User() (calls.ID, error) { return calls.ParseID(t.ID) }

// An Affiliation names a group or a client. A PUBLISH leaves out Status and Expires.
type Affiliation struct {
	Group   calls.ID
	Client  string
	Status  AffiliationStatus
	Expires time.Time
}

// An AffiliationStatus is how far an affiliation has come.
type AffiliationStatus string

// The affiliation statuses.
const (
	Affiliating   AffiliationStatus = "affiliating"
	Affiliated    AffiliationStatus = "affiliated"
	Deaffiliating AffiliationStatus = "deaffiliating"
)

// ParsePresence reads a PIDF body of at most [MaxEntries] tuples, each of as many affiliations. An
// affiliation that a tuple repeats counts once.
func ParsePresence(data []byte) (Presence, error) {
	return parse("PIDF", data, readPresence, "presence")
}

func readPresence(r *reader, root *xmldoc.Element) Presence {
	p := Presence{
		Entity: r.id(root, r.need(root, "entity", root.Attr("entity"))),
		PID:    r.text(root, r.one(root.All("p-id", affiliationSpace))),
	}
	for _, e := range root.All("tuple", pidfSpace) {
		p.Tuples = append(p.Tuples, readTuple(r, e))
	}
	if len(p.Tuples) > MaxEntries {
		r.check(root, ErrTooManyEntries)
	}
	return p
}

func readTuple(r *reader, tuple *xmldoc.Element) Tuple {
	t := Tuple{ID: r.text(tuple, tuple.Attr("id"))}
	seen := map[Affiliation]bool{}
	for _, holder := range append(tuple.All("status", pidfSpace), tuple) {
		for _, e := range holder.All("affiliation", affiliationSpace) {
			a := readAffiliation(r, e)
			if key := (Affiliation{Group: a.Group, Client: a.Client}); !seen[key] {
				t.Affiliations = append(t.Affiliations, a)
				seen[key] = true
			}
		}
	}
	if len(t.Affiliations) > MaxEntries {
		r.check(tuple, ErrTooManyEntries)
	}
	return t
}

func readAffiliation(r *reader, e *xmldoc.Element) Affiliation {
	r.need(e, "group or client", e.Attr("group")+e.Attr("client"))
	a := Affiliation{
		Group:  r.id(e, e.Attr("group")),
		Client: r.text(e, e.Attr("client")),
		Status: oneOf(r, e, e.Attr("status"), Affiliating, Affiliated, Deaffiliating),
	}
	if text := e.Attr("expires"); text != "" {
		expires, err := time.Parse(time.RFC3339, text)
		if err != nil {
			expires, err = time.Parse(time.RFC3339, text+"Z") // xs:dateTime may leave out the zone
		}
		a.Expires = expires.UTC().Truncate(time.Second)
		if err != nil || a.Expires.Year() < 1 || a.Expires.Year() > 9999 {
			r.fail(e, "%.40q is not a date and time", text)
		}
	}
	return a
}

// Part writes the body. The standard puts a URI in a tuple's id, although RFC 3863 makes that an
// xs:ID, which can have no colon. Clients look for the URI, so it is written as it is.
func (p Presence) Part() Part {
	w := xmldoc.NewWriter("presence", pidfSpace).Attr("xmlns:mcpttPI10", affiliationSpace).Attr("entity", string(p.Entity))
	for _, t := range p.Tuples {
		w.Start("tuple").Attr("id", t.ID).Start("status")
		for _, a := range t.Affiliations {
			w.Start("mcpttPI10:affiliation").Attr("group", string(a.Group)).Attr("client", a.Client).Attr("status", string(a.Status))
			if !a.Expires.IsZero() {
				w.Attr("expires", a.Expires.UTC().Format(time.RFC3339))
			}
			w.End()
		}
		w.End().End()
	}
	return Part{Type: PIDF, Data: w.Leaf("mcpttPI10:p-id", p.PID).Bytes()}
}
