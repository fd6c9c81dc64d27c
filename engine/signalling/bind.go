package signalling

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
)

// bind puts a device at the request's place. Before is zero for one that is new.
func (a *authorisation) bind(b participating.Binding, before participating.Client, maxDevices int, settle func(place), done func(participating.Binding)) *calls.Refusal {
	was := placeOfClient(before)
	switch had := was.contact.Protection; {
	case len(a.info.ClientID) > maxClientID:
		return &calls.Refusal{Status: calls.BadRequest, Detail: "the client ID is longer than 255 bytes"}
	case a.credentials.Protection.Or(had) != a.credentials.Protection:
		return unprotected() // a client does not shed its protection by coming on another flow
	case a.held && a.contact.Proxied && a.holder.Party != b.Party && !a.proved:
		return sharedFlow()
	}
	if refusal := a.checkOrder(before); refusal != nil {
		return refusal
	}
	settle(was)
	a.contact.credentials = a.credentials
	a.displace(b.Party)
	if before.Device == "" {
		a.makeRoom(b.User, maxDevices)
	}
	b.Identity, b.Flow, b.NAT, b.Boot = a.identity, cmp.Or(a.key, proxiedKey(b.Party)), a.nat, a.boot
	b.ClientID = cmp.Or(a.info.ClientID, before.ClientID)
	a.unauthorised.remove(a.slot())
	a.store(b, a.contact, maxDevices, func(b participating.Binding) {
		done(b)
		a.resumePresences(b.Party)
	})
	return nil
}

// displace deals with whoever was at the place before a device that is to be bound there.
func (a *authorisation) displace(p calls.Party) {
	held := contactOf(a.holder)
	a.contact.Shared = a.held && !a.contact.ThirdParty && (held.Shared || a.holder.User != p.User)
	switch {
	case a.held && a.holder.Party != p && held.Origin != "" && held.Origin != a.contact.Origin:
		// A NAT has given the port to another host. The device that had it may still come back from another.
		held.URI = ""
		detached := a.holder.Binding
		detached.Flow = ""
		detached.Contact, _ = json.Marshal(held) // plain data
		a.users.Bind(detached, 0, nil)
	case a.proved && a.device.Party != p && a.device.User == p.User && a.device.ClientID == "":
		a.users.Unbind(a.device.Party, nil) // it has turned out to be a device that was known before
	}
}

// makeRoom lets a new device replace one that cannot be reached, if its user has no more allowed. A radio
// that restarts with no lasting name would otherwise lock itself out. The others are probed, for its next try.
func (a *authorisation) makeRoom(user calls.ID, maxDevices int) {
	others := slices.DeleteFunc(a.wired.Devices(user), a.isAtPlace)
	if maxDevices == 0 || len(others) < maxDevices {
		return
	}
	if last := others[len(others)-1]; a.absences.has(last) {
		a.users.Unbind(last, nil)
		return
	}
	for _, p := range others {
		device{a.Server, p}.probe(nil)
	}
}

// isAtPlace reports the device that will lose its binding for being at the request's place.
func (a *authorisation) isAtPlace(p calls.Party) bool {
	c, _ := a.users.Client(p)
	return a.key != "" && c.Flow == a.key
}

// store completes a binding and stores it. It never outlives its token.
func (a *authorisation) store(b participating.Binding, ct contact, maxDevices int, done func(participating.Binding)) {
	b.Expires = ct.Registration
	if token := ct.TokenExpiry; !token.IsZero() && (b.Expires.IsZero() || token.Before(b.Expires)) {
		b.Expires = token
	}
	b.Contact, _ = json.Marshal(ct) // plain data
	_, renewed := a.users.Client(b.Party)
	respond := a.onceStored(func() { done(b) })
	a.users.Bind(b, maxDevices, func(err error) {
		respond(err)
		// What it has missed follows the 200, by which it and any proxy learn that the new flow is in use.
		if _, refused := errors.AsType[*calls.Refusal](err); renewed && !refused {
			device{a.Server, b.Party}.returned(false)
		}
	})
}
