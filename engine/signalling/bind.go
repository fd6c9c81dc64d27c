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
	case a.held && a.contact.Proxied && a.holder.Party != b.Party && a.holder.Party != a.device.Party:
		return sharedFlow()
	}
	// A nameless radio that restarts and moves is a new device, and its first REGISTER may still come on the old one's flow.
	successor, _ := a.users.Client(calls.Party{User: b.User, Device: a.boot})
	if refusal := cmp.Or(a.checkOrder(before), a.checkOrder(successor)); refusal != nil {
		return refusal
	}
	formerUsers, refusal := a.identityHolders(b.User)
	if refusal != nil {
		return refusal
	}
	settle(was)
	a.contact.DoubtUntil = a.doubtAfter(was)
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
	// A device that has started afresh has in effect missed all that it was told. It may not publish its
	// affiliations again, which is what would make it a newcomer.
	if before.Boot != "" && before.Boot != b.Boot {
		device{a.Server, b.Party}.markMissed()
	}
	a.store(b, a.contact, maxDevices, func(b participating.Binding) {
		for _, c := range formerUsers {
			a.users.Unbind(c.Party, nil)
		}
		done(b)
		a.resumePresences(b.Party)
	})
	return nil
}

// identityHolders returns the devices of other users that must give up the public identity. Behind a trusted peer
// it can have only one user, since the peer names a sender by nothing else. A new user takes it over if the peer
// asserts it, if it is that user's MCPTT ID, or if the request comes from the old user's host.
func (a *authorisation) identityHolders(user calls.ID) ([]participating.Client, *calls.Refusal) {
	if a.key != "" && a.key == flowKey(a.contact.Flow) {
		return nil, nil
	}
	others := slices.DeleteFunc(a.users.Registered(a.identity), func(c participating.Client) bool {
		behindPeer := c.Flow == proxiedKey(c.Party) || c.Flow == identityKey(a.identity)
		return c.User == user || !behindPeer || c.Flow == a.key
	})
	entitled := a.contact.ThirdParty || a.from.asserted != "" || user == a.identity
	for _, c := range others {
		if !entitled && (c.User == a.identity || !a.isAtHost(contactOf(c))) {
			return nil, &calls.Refusal{Status: calls.Forbidden, Detail: "another user has registered this identity through a trusted peer"}
		}
	}
	return others, nil
}

// isAnotherHost reports that a NAT has given the holder's port to the sender. Neighbours behind a carrier's NAT may
// have one private address, and then only their names differ. Otherwise the radio has changed hands.
func (a *authorisation) isAnotherHost() bool {
	held := contactOf(a.holder)
	differ := func(theirs, ours string) bool { return theirs != "" && ours != "" && !strings.EqualFold(theirs, ours) }
	otherName := differ(held.Instance, a.contact.Instance) || differ(a.holder.ClientID, cmp.Or(a.info.ClientID, a.device.ClientID))
	return differ(held.Origin, a.contact.Origin) || a.nat && a.contact.Flow.Conn == 0 && otherName
}

// detachHolder takes the flow from the device that had it. That one may still come back on another.
func (a *authorisation) detachHolder() {
	held, detached := contactOf(a.holder), a.holder.Binding
	held.URI, detached.Flow = "", ""
	a.amend(detached, held)
}

// amend stores a change to another device's binding. Nothing waits for that, and the device is not counted as back.
func (a *authorisation) amend(b participating.Binding, ct contact) {
	b.Contact, _ = json.Marshal(ct) // plain data
	a.users.Bind(b, 0, nil)
}

// doubtHolder is for a REGISTER with no token on a device's flow, under another identity. From another host behind
// a NAT, it shows that the port has been given away. Otherwise it may be the device's second, and the flow is shared.
func (a *authorisation) doubtHolder() {
	if !a.held || a.proved || a.contact.ThirdParty || a.contact.Proxied || a.contact.Flow.Conn != 0 {
		return
	}
	held := contactOf(a.holder)
	switch {
	case a.isAnotherHost():
		a.detachHolder()
	case !held.Shared:
		held.Shared = true
		a.amend(a.holder.Binding, held)
	}
}

// displace deals with whoever was at the place before a device that is to be bound there.
func (a *authorisation) displace(p calls.Party) {
	held := contactOf(a.holder)
	a.contact.Shared = a.held && !a.contact.ThirdParty && (held.Shared || a.holder.User != p.User)
	switch {
	case a.held && a.holder.Party != p && a.isAnotherHost():
		a.detachHolder()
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
		device{a.Server, p}.Probe()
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
