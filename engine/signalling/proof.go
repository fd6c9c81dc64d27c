package signalling

import (
	"cmp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// This file decides which device a REGISTER or a settings PUBLISH comes from. A token proves a user, who may
// then name any device of that user's. Without one, the sender must prove the device itself.

// maxSignatures bounds the signatures that are remembered for one key. Past it, a signature proves nothing,
// as it could be a replay.
const maxSignatures = 32

// recognise finds the device that the request proves by its way and its headers alone, if any.
func (a *authorisation) recognise() {
	if a.key != "" {
		a.holder, a.held = a.users.Bound(a.key)
	}
	if a.held && a.holder.Identity == a.identity && contactOf(a.holder).admits(a.req, a.holder.Binding) {
		a.prove(a.holder)
		return
	}
	if a.contact.ThirdParty {
		return
	}
	// A trusted proxy vouches for the identity, so its devices need only be told apart.
	if a.key == "" && a.from.asserted != "" {
		if c, found := a.findDevice(a.behindProxy(a.identity), ""); found {
			a.prove(c)
			return
		}
	}
	for _, c := range a.users.Registered(a.identity) {
		if ct := contactOf(c); a.hasCallIDOf(c) && a.isAtHost(ct) && a.contact.CSeq > ct.CSeq && !a.leavesTLS(ct) {
			a.prove(c)
			return
		}
	}
}

// leavesTLS reports a request in the clear for a device that is on TLS.
func (a *authorisation) leavesTLS(ct contact) bool {
	return ct.Flow.Protocol == transport.TLS && a.contact.Flow.Protocol != transport.TLS
}

func (a *authorisation) prove(c participating.Client) {
	a.device, a.proved = c, true
	a.credentials = contactOf(c).credentials
}

// hasCallIDOf reports that the request belongs to a device's registration.
func (a *authorisation) hasCallIDOf(c participating.Client) bool {
	if c.Boot != "" {
		return c.Boot == a.boot
	}
	ct := contactOf(c)
	return !ct.ThirdParty && ct.CallID != 0 && ct.CallID == a.contact.CallID
}

// recogniseSignature finds the device whose key has signed a REGISTER. A signature covers a body and not its
// request, so it counts only once, and only on a body that no other request or response has.
func (a *authorisation) recogniseSignature(parts body.Parts) {
	_, signed := parts.Find(body.MCPTTSigned)
	_, newKey := parts.Find(body.MIKEY)
	if a.proved || !signed || newKey || a.contact.ThirdParty {
		return
	}
	for _, c := range a.users.Registered(a.identity) {
		ct := contactOf(c)
		if ct.Key.IsZero() || len(ct.Signatures) >= maxSignatures {
			continue
		}
		plain, _, refusal := open(parts, ct, protect.Protection{Integrity: true})
		info, _ := infoOf(plain)
		if refusal == nil && asksForService(info) && !slices.Contains(ct.Signatures, signatureOf(parts, ct.Key)) {
			a.prove(c)
			return
		}
	}
}

// asksForService reports the info body of a request for service authorisation (7.2.1).
func asksForService(info body.Info) bool {
	namesMore := info.RequestURI != "" || info.CallingGroup != "" || info.SessionType != "" || indicationsOf(info) != (calls.Indications{})
	return !info.AccessToken.IsZero() || info.ClientID != "" && !namesMore
}

// signatureOf names the signature of the info body, or is empty if that has none.
func signatureOf(parts body.Parts, key mikey.CSK) string {
	info, found := parts.Find(body.MCPTTInfo)
	if !found {
		info, _ = parts.Find(body.MCDataInfo)
	}
	return protect.Fingerprint(parts, info, key)
}

func (c *credentials) noteSignature(signature string) {
	if signature != "" && len(c.Signatures) < maxSignatures && !slices.Contains(c.Signatures, signature) {
		c.Signatures = append(slices.Clip(c.Signatures), signature)
	}
}

// findDevice picks the sender's from some devices, by the best name that the two have in common. Two that
// differ in their client IDs are never one, nor are two that differ in their instances and share no client ID.
func (a *authorisation) findDevice(devices []participating.Client, clientID string) (participating.Client, bool) {
	instance := a.contact.Instance
	compatible := func(c participating.Client) bool {
		theirs := contactOf(c).Instance
		otherID := clientID != "" && c.ClientID != "" && clientID != c.ClientID
		otherInstance := instance != "" && theirs != "" && !strings.EqualFold(instance, theirs)
		return c.Device != "" && !otherID && !otherInstance
	}
	for _, isSender := range []func(participating.Client) bool{
		func(c participating.Client) bool { return clientID != "" && cmp.Or(c.ClientID, c.Device) == clientID },
		func(c participating.Client) bool { return a.contact.ThirdParty && c.Flow == a.key }, // an identity has one binding there
		func(c participating.Client) bool {
			return compatible(c) && instance != "" && strings.EqualFold(instance, contactOf(c).Instance)
		},
		func(c participating.Client) bool { return compatible(c) && a.proved && c.Party == a.device.Party },
		func(c participating.Client) bool { return compatible(c) && a.hasCallIDOf(c) },
		func(c participating.Client) bool { return compatible(c) && a.sharesContactWith(c) },
	} {
		if i := slices.IndexFunc(devices, isSender); i >= 0 {
			return devices[i], true
		}
	}
	return participating.Client{}, false
}

// sharesContactWith reports a Contact that a device has registered from the same host (RFC 3261 10.3 step 7).
// From another it may be the same private address behind another NAT. In open mode, where a device's key is
// all its proof, a Contact stands only for a device that registered with none.
func (a *authorisation) sharesContactWith(c participating.Client) bool {
	ct := contactOf(c)
	if hasKey := ct.Instance != "" || c.Device == c.ClientID; hasKey && a.config.Auth.Open {
		return false
	}
	return a.isAtHost(ct) && slices.ContainsFunc(a.named, func(c registeredContact) bool {
		return slices.ContainsFunc(ct.registered(), c.isSame)
	})
}

// newDeviceName is the key of a device that was not known: its client ID, its instance, or else its registration.
func (a *authorisation) newDeviceName() string {
	if a.contact.ThirdParty {
		return cmp.Or(a.info.ClientID, a.key)
	}
	return cmp.Or(a.info.ClientID, a.contact.Instance, a.boot, a.slot())
}

// checkOrder refuses a REGISTER that a later one of the device's has overtaken (RFC 3261 10.3 step 7). An equal
// CSeq is a retransmission that has outlived its transaction.
func (a *authorisation) checkOrder(c participating.Client) *calls.Refusal {
	if a.req.Method == sip.REGISTER && !a.contact.ThirdParty && a.hasCallIDOf(c) && a.contact.CSeq < contactOf(c).CSeq {
		return &calls.Refusal{Status: calls.ServerInternalError, Detail: "a REGISTER with a higher CSeq has come already"}
	}
	return nil
}

// sharedFlow refuses a second device behind a proxy that is not trusted. Nothing could tell their requests apart.
func sharedFlow() *calls.Refusal {
	return &calls.Refusal{Status: calls.Forbidden, Detail: "another device is bound through this proxy; to serve more, list it in sip.trusted_peers"}
}
