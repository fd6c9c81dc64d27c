package signalling

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
)

const (
	verifyTimeout = 5 * time.Second
	maxClientID   = 255
)

// An authorisation is a request for service authorisation (7.3.2, 7.3.3), as it is worked through.
type authorisation struct {
	*request
	key      string   // of the binding in the table of flows
	identity calls.ID // the public user identity
	contact  contact
	nat      bool

	old    participating.Client // the binding that the key has now, if hasOld
	hasOld bool
	mikey  *mikey.Message // set by unprotect, if the request has an I_MESSAGE
}

func (a *authorisation) findOld() {
	a.old, a.hasOld = a.users.Bound(a.key)
	if a.hasOld {
		old := contactOf(a.old)
		a.contact.Key, a.contact.Protection, a.contact.TokenExpiry = old.Key, old.Protection, old.TokenExpiry
	}
}

// unprotect is 7.3.1A: it takes the CSK from an I_MESSAGE, checks the signatures, then decrypts.
func (a *authorisation) unprotect(parts body.Parts) *calls.Refusal {
	demanded, refusal := a.demanded(a.ctx)
	if refusal != nil {
		return refusal
	}
	if part, ok := parts.Find(body.MIKEY); ok {
		message, err := mikey.Message{}, errors.New("this server has no key material")
		if a.responder != nil {
			message, err = a.responder.Read(part.Data)
		}
		if err != nil {
			return a.badMIKEY(err)
		}
		a.mikey, a.contact.Key = &message, message.Key
	}
	demanded = demanded.Or(a.contact.Protection)
	var found protect.Protection
	a.parts, found, refusal = open(parts, a.contact, demanded)
	if refusal != nil {
		return refusal
	}
	a.contact.Protection = found.Or(demanded)
	a.info, refusal = infoOf(a.parts)
	return refusal
}

func (a *authorisation) badMIKEY(cause error) *calls.Refusal {
	a.runtime.Log.Info("an I_MESSAGE was refused", "from", a.from.flow.Remote, "cause", cause)
	return &calls.Refusal{Status: calls.Forbidden, Warning: warning.MIKEYAuthenticationFailed}
}

func (a *authorisation) failed(cause error) *calls.Refusal {
	a.runtime.Log.Info("service authorisation failed", "from", a.from.flow.Remote, "cause", cause)
	return &calls.Refusal{Status: calls.Forbidden, Warning: warning.ServiceAuthorisationFailed}
}

func (a *authorisation) claims() (Claims, error) {
	if a.config.Auth.Open {
		return Claims{MCPTTID: a.identity, MCDataID: a.identity}, nil
	}
	ctx, cancel := context.WithTimeout(a.ctx, verifyTimeout)
	defer cancel()
	claims, err := a.config.Auth.Verifier.Verify(ctx, a.info.AccessToken.Reveal())
	switch {
	case err != nil:
	case !claims.Expiry.IsZero() && !claims.Expiry.After(a.runtime.Clock.Now()):
		err = errors.New("the token has expired")
	default: // a host's verifier may give the ID as it found it
		claims.MCPTTID, err = calls.ParseID(string(claims.MCPTTID))
	}
	return claims, err
}

// checkKey sees that the key which opened the request is the user's own, and that there is one if it is needed.
func (a *authorisation) checkKey(user calls.ID) *calls.Refusal {
	if a.mikey != nil && !a.mikey.From(user) {
		return a.badMIKEY(errors.New("it was signed by another user"))
	}
	if a.mikey == nil && a.hasOld && a.old.User != user { // the key is the last user's
		a.contact.Key = mikey.CSK{}
	}
	if a.contact.Key.IsZero() && a.contact.Protection != (protect.Protection{}) { // a request with no XML meets every demand
		return unprotected()
	}
	return nil
}

func unprotected() *calls.Refusal {
	return &calls.Refusal{Status: calls.Forbidden, Warning: warning.IntegrityCheckFailed}
}

// authorise checks the token, and binds its MCPTT ID. Done is called once the binding is stored.
func (a *authorisation) authorise(done func(participating.Binding)) *calls.Refusal {
	claims, err := a.claims()
	if err != nil {
		return a.failed(err)
	}
	if refusal := a.checkKey(claims.MCPTTID); refusal != nil {
		return refusal
	}
	d, refusal := a.engine.Documents(a.ctx, claims.MCPTTID)
	switch {
	case refusal != nil:
		return refusal
	case d.Profile.Disabled:
		return a.failed(errors.New("the user's profile is disabled"))
	case len(a.info.ClientID) > maxClientID:
		return &calls.Refusal{Status: calls.BadRequest, Detail: "the client ID is longer than 255 bytes"}
	}
	implicit, _ := a.engine.CheckAffiliations(a.ctx, calls.Party{User: claims.MCPTTID}, d.Profile.ImplicitAffiliations) // they are a courtesy

	party := calls.Party{User: claims.MCPTTID, Device: cmp.Or(a.info.ClientID, a.key)}
	if a.hasOld && a.old.User == party.User {
		party = a.old.Party
	}
	a.contact.TokenExpiry = claims.Expiry
	before, known := a.users.Client(party)
	if had := contactOf(before).Protection; a.contact.Protection.Or(had) != a.contact.Protection {
		return unprotected() // a client does not shed its protection by coming on another flow
	}
	limit := cmp.Or(d.Profile.MaxAuthorisations, d.Service.MaxAuthorisations, a.config.Auth.MaxDevices)
	a.bind(participating.Binding{Party: party, MCData: claims.MCDataID, MaxCalls: d.Profile.MaxCalls}, limit, func(b participating.Binding) {
		done(b)
		if !known {
			for _, group := range implicit.Ours {
				a.users.SetAffiliated(party, group, true, nil)
			}
		}
		// A REGISTER that merely renews an open binding is no new authorisation.
		if !a.hasOld || !a.config.Auth.Open || contactOf(a.old).CallID != a.contact.CallID || !a.info.AccessToken.IsZero() {
			a.configureAgain(b)
		}
	})
	return nil
}

// bind completes a binding and stores it. It never outlives its token.
func (a *authorisation) bind(b participating.Binding, maxDevices int, done func(participating.Binding)) {
	b.Identity, b.Flow, b.NAT, b.Expires = a.identity, a.key, a.nat, a.contact.Registration
	if token := a.contact.TokenExpiry; !token.IsZero() && (b.Expires.IsZero() || token.Before(b.Expires)) {
		b.Expires = token
	}
	b.Contact, _ = json.Marshal(a.contact) // plain data
	a.users.Bind(b, maxDevices, a.onceStored(func() { done(b) }))
}

// moveLegs has a client's dialogs follow it, when it has been authorised on another flow.
func (s *Server) moveLegs(p calls.Party) {
	for _, l := range s.partyLegs(p) {
		l.dialog.Post(func() {
			if ct := l.contact(); ct.URI != "" && !ct.ThirdParty && !l.Trusted && ct.Flow != l.dialog.Flow() {
				l.dialog.Move(ct.Flow)
			}
		})
	}
}
