package signalling

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/sip/header"
)

const (
	maxContacts   = 4 // of one device; the oldest gives way
	maxContactURI = 512
	// maxContactText bounds a Contact, an entry of Path or an instance that is stored.
	maxContactText = 1024
)

// A registeredContact is one Contact that a device has registered (RFC 3261 10.3).
type registeredContact struct {
	URI      string    `json:"URI"`
	Instance string    `json:"Instance,omitempty"`
	RegID    string    `json:"RegID,omitempty"` // RFC 5626 4.2
	Expires  time.Time `json:"Expires"`
}

// A contactUpdate is what the Contact fields of a REGISTER ask for.
type contactUpdate struct {
	added, removed []registeredContact
	removesAll     bool
}

// readContacts is steps 6 and 7 of RFC 3261 10.3. No Contact is granted more than longest.
func readContacts(req *sip.Request, now time.Time, longest time.Duration) (contactUpdate, *calls.Refusal) {
	lifetime, err := header.Seconds(req, "Expires", maxRegistration)
	if err != nil {
		return contactUpdate{}, malformed("the expiry", err)
	}
	if values := header.List(req, "Contact"); slices.Contains(values, "*") {
		if len(values) > 1 || lifetime != 0 {
			return contactUpdate{}, malformed("Contact", errors.New("* must stand alone, with Expires: 0"))
		}
		return contactUpdate{removesAll: true}, nil
	}
	addresses, err := header.Addresses(req, "Contact")
	if err != nil {
		return contactUpdate{}, malformed("a header", err)
	}
	var update contactUpdate
	for _, a := range addresses {
		own := lifetime
		if text, given := a.Params.Lookup("expires"); given {
			own, err = header.ParseSeconds(text)
		}
		if err != nil {
			return contactUpdate{}, malformed("the expiry", err)
		}
		c := registeredContact{URI: a.URI, Instance: a.Params.Get("+sip.instance"), RegID: a.Params.Get("reg-id"), Expires: now.Add(min(own, longest))}
		switch {
		case len(c.URI)+len(c.Instance)+len(c.RegID) > maxContactText:
			return contactUpdate{}, malformed("Contact", fmt.Errorf("longer than %d bytes", maxContactText))
		case own == 0:
			update.removed = append(update.removed, c)
		default:
			update.added = append(update.added, c)
		}
	}
	return update, nil
}

// apply returns the Contacts that are bound after the update, the newest first.
func (u contactUpdate) apply(bound []registeredContact, now time.Time) []registeredContact {
	if u.removesAll {
		return nil
	}
	var next []registeredContact
	for _, c := range u.added {
		if len(next) < maxContacts && !slices.ContainsFunc(next, c.isSame) {
			next = append(next, c)
		}
	}
	for _, c := range bound {
		if len(next) < maxContacts && c.Expires.After(now) && !slices.ContainsFunc(u.added, c.isSame) && !slices.ContainsFunc(u.removed, c.isSame) {
			next = append(next, c)
		}
	}
	return next
}

// named returns every Contact that the update names.
func (u contactUpdate) named() []registeredContact { return slices.Concat(u.added, u.removed) }

// instance returns the +sip.instance that the update gives, if any.
func (u contactUpdate) instance() string {
	for _, c := range u.named() {
		if c.Instance != "" {
			return c.Instance
		}
	}
	return ""
}

// isSame compares by instance and reg-id where both Contacts have them (RFC 5626 6), and otherwise by URI.
func (c registeredContact) isSame(other registeredContact) bool {
	if c.Instance != "" && c.RegID != "" && other.Instance != "" && other.RegID != "" {
		return strings.EqualFold(c.Instance, other.Instance) && c.RegID == other.RegID
	}
	return sameURI(c.URI, other.URI)
}

// sameURI is RFC 3261 19.1.4. A parameter that only one URI has counts only if it changes where that leads.
func sameURI(a, b string) bool {
	idA, errA := calls.ParseID(a)
	idB, errB := calls.ParseID(b)
	if errA != nil || errB != nil || idA != idB {
		return a == b
	}
	paramsA, paramsB := uriParams(a), uriParams(b)
	for _, name := range []string{"transport", "user", "ttl", "method", "maddr"} {
		if paramsA.Has(name) != paramsB.Has(name) {
			return false
		}
	}
	for param := range strings.SplitSeq(string(paramsA), ";") {
		name, value, _ := strings.Cut(param, "=")
		if other, both := paramsB.Lookup(name); name != "" && both && !strings.EqualFold(value, other) {
			return false
		}
	}
	return true
}

func uriParams(uri string) header.Params {
	uri, _, _ = strings.Cut(uri[strings.LastIndexByte(uri, '@')+1:], "?")
	_, params := header.Cut(uri)
	return params
}

// header lists the Contact in a 200, with the time that it has left (RFC 3261 10.3 step 8).
func (c registeredContact) header(left time.Duration) sip.Header {
	params := ";expires=" + header.FormatSeconds(left)
	if c.RegID != "" && strings.Trim(c.RegID, "0123456789") == "" {
		params += ";reg-id=" + c.RegID
	}
	if c.Instance != "" {
		params += ";+sip.instance=" + header.Quote(c.Instance)
	}
	return header.New("Contact", header.Address{URI: c.URI, Params: header.Params(params)}.String())
}

// registered returns a device's Contacts. A binding of release 1 has only the one that it is reached at.
func (c contact) registered() []registeredContact {
	if c.Contacts == nil && !c.Registration.IsZero() && c.URI != "" {
		return []registeredContact{{URI: c.URI, Expires: c.Registration}}
	}
	return c.Contacts
}

// setContacts binds some Contacts, of which there is at least one. Requests are addressed to the newest.
func (c *contact) setContacts(contacts []registeredContact, identity calls.ID) {
	c.Contacts, c.URI = contacts, targetOf(contacts[0].URI, identity)
	c.Registration = slices.MaxFunc(contacts, func(a, b registeredContact) int { return a.Expires.Compare(b.Expires) }).Expires
}

// targetOf returns a Contact as a Request-URI. One that cannot be gives way to the identity, as the flow
// decides where a request goes.
func targetOf(uri string, identity calls.ID) string {
	if _, err := calls.ParseID(uri); err != nil || len(uri) > maxContactURI || sip.ParseUri(uri, &sip.Uri{}) != nil {
		return string(identity)
	}
	return uri
}
