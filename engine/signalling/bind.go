package signalling

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"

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
	if refusal := a.takeIdentity(b.User); refusal != nil {
		return refusal
	}
	settle(was)
	if a.credentials.Key == was.contact.Key {
		for _, signature := range was.contact.Signatures {
			a.credentials.noteSignature(signature)
		}
	}
	a.contact.credentials = a.credentials
	a.displace(b.Party)
	if before.Device == "" {
		a.makeRoom(b.User, maxDevices)
	}
	b.Identity, b.Flow, b.NAT, b.Boot = a.identity, cmp.Or(a.key, proxiedKey(b.Party)), a.nat, a.boot
	b.ClientID = cmp.Or(a.info.ClientID, before.ClientID)
	a.unauthorised.remove(a.slot())
	if before.Boot != "" && before.Boot != b.Boot { // It has started afresh, and knows nothing that it was told.
		d := device{a.Server, b.Party}
		at, _ := d.location()
		d.Missed(at)
	}
	a.store(b, a.contact, maxDevices, func(b participating.Binding) {
		done(b)
		a.resumePresences(b.Party)
	})
	return nil
}

// takeIdentity keeps a public identity behind a trusted peer to one user, since the peer names a sender by
// nothing else. The user before gives way to the peer's word, to the user of that name, and at its own host.
func (a *authorisation) takeIdentity(user calls.ID) *calls.Refusal {
	if a.key != "" && a.key == flowKey(a.contact.Flow) {
		return nil
	}
	others := slices.DeleteFunc(a.users.Registered(a.identity), func(c participating.Client) bool {
		behindPeer := c.Flow == proxiedKey(c.Party) || c.Flow == identityKey(a.identity)
		return c.User == user || !behindPeer || c.Flow == a.key
	})
	entitled := a.contact.ThirdParty || a.from.asserted != "" || user == a.identity
	for _, c := range others {
		if !entitled && (c.User == a.identity || !a.isAtHost(contactOf(c))) {
			return &calls.Refusal{Status: calls.Forbidden, Detail: "another user has registered this identity through a trusted peer"}
		}
	}
	for _, c := range others {
		a.users.Unbind(c.Party, nil)
	}
	return nil
}

// detachHolder takes the flow from the device that had it. That one may still come back on another.
func (a *authorisation) detachHolder() {
	held, detached := contactOf(a.holder), a.holder.Binding
	held.URI, detached.Flow = "", ""
	detached.Contact, _ = json.Marshal(held) // plain data
	a.users.Bind(detached, 0, nil)
}

// vacate is for a REGISTER with no token on a device's flow, under another identity. Unless its Call-ID or its
// instance shows that to be a second identity of the device's, a NAT has given the port to another host.
func (a *authorisation) vacate() {
	if !a.held || a.proved || a.contact.ThirdParty || a.contact.Proxied {
		return
	}
	instance := contactOf(a.holder).Instance
	if sameInstance := instance != "" && strings.EqualFold(instance, a.contact.Instance); !sameInstance && !a.hasCallIDOf(a.holder) {
		a.detachHolder()
	}
}

// displace deals with whoever was at the place before a device that is to be bound there.
func (a *authorisation) displace(p calls.Party) {
	held := contactOf(a.holder)
	a.contact.Shared = a.held && !a.contact.ThirdParty && (held.Shared || a.holder.User != p.User)
	switch {
	case a.held && a.holder.Party != p && held.Origin != "" && held.Origin != a.contact.Origin:
		a.detachHolder() // A NAT has given the port to another host.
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
