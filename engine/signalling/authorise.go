package signalling

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/base/spelling"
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
	place
	named []registeredContact // the Contacts by which the sender may be known

	// holder is the device that has the place's key now, if held. Both are set by recognise.
	holder participating.Client
	held   bool
	// device is the one that the sender has proved to be with no token, if proved.
	device participating.Client
	proved bool

	// credentials start as that device's. unprotect and authorise add what the request brings.
	credentials credentials
	mikey       *mikey.Message // set by unprotect, if the request has an I_MESSAGE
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
		a.mikey = &message
		if a.credentials.Key != message.Key {
			a.credentials.Key, a.credentials.Signatures = message.Key, nil
		}
	}
	demanded = demanded.Or(a.credentials.Protection)
	var found protect.Protection
	a.parts, found, refusal = open(parts, contact{credentials: a.credentials}, demanded)
	if refusal != nil {
		return refusal
	}
	a.credentials.Protection = found.Or(demanded)
	a.info, refusal = infoOf(a.parts)
	if found.Integrity && asksForService(a.info) {
		a.credentials.noteSignature(signatureOf(parts, a.credentials.Key))
	}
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
	if a.mikey != nil && !a.mikey.From(user, spelling.Of(a.ctx, user)...) {
		return a.badMIKEY(errors.New("it was signed by another user"))
	}
	if a.mikey == nil && a.proved && a.device.User != user { // the key is the last user's
		a.credentials.Key = mikey.CSK{}
	}
	if a.credentials.Key.IsZero() && a.credentials.Protection != (protect.Protection{}) { // a request with no XML meets every demand
		return unprotected()
	}
	return nil
}

func unprotected() *calls.Refusal {
	return &calls.Refusal{Status: calls.Forbidden, Warning: warning.IntegrityCheckFailed}
}

// verify checks the token, and the key that came with it.
func (a *authorisation) verify() (Claims, *calls.Refusal) {
	claims, err := a.claims()
	if err != nil {
		return claims, a.failed(err)
	}
	return claims, a.checkKey(claims.MCPTTID)
}

// authorise checks the token, and binds its MCPTT ID. Settle completes the place, given where the device was
// before. Done is called once the binding is stored.
func (a *authorisation) authorise(settle func(before place), done func(participating.Binding)) *calls.Refusal {
	claims, refusal := a.verify()
	if refusal != nil {
		return refusal
	}
	user := claims.MCPTTID
	d, refusal := a.engine.Documents(a.ctx, user)
	switch {
	case refusal != nil:
		return refusal
	case d.Profile.Disabled:
		return a.failed(errors.New("the user's profile is disabled"))
	}
	implicit, _ := a.engine.CheckAffiliations(a.ctx, calls.Party{User: user}, d.Profile.ImplicitAffiliations) // they are a courtesy
	before, known := a.findDevice(a.users.Clients(user), a.info.ClientID)
	b := participating.Binding{
		Party: calls.Party{User: user, Device: cmp.Or(before.Device, a.newDeviceName())}, MCData: claims.MCDataID, MaxCalls: d.Profile.MaxCalls,
	}
	a.credentials.TokenExpiry, a.credentials.ByPublish = claims.Expiry, a.req.Method == sip.PUBLISH
	limit := cmp.Or(d.Profile.MaxAuthorisations, d.Service.MaxAuthorisations, a.config.Auth.MaxDevices)
	return a.bind(b, before, limit, settle, func(b participating.Binding) {
		if !known { // They come before the 200, as a client may call the moment that it has that.
			for _, group := range implicit.Ours {
				a.users.SetAffiliated(b.Party, group, true, nil)
			}
		}
		done(b)
		// A REGISTER that merely renews an open binding is no new authorisation.
		renews := known && a.config.Auth.Open && a.hasCallIDOf(before) && a.info.AccessToken.IsZero()
		if !renews && !a.absences.hasMissed(b.Party) { // One that has missed anything is configured on its return.
			a.configureAgain(b)
		}
	})
}

// renew is authorise for a device that has proved itself with no token. A client ID that it gives names it
// from now on. If that is another device's of its user, it is that one, restarted.
func (a *authorisation) renew(settle func(before place), done func(participating.Binding)) *calls.Refusal {
	before := a.device
	if before.ClientID != "" {
		a.info.ClientID = before.ClientID
	} else if named, found := a.findDevice(a.users.Clients(before.User), a.info.ClientID); found {
		before = named
	}
	b := a.device.Binding
	b.Party = before.Party
	return a.bind(b, before, 0, settle, done)
}
