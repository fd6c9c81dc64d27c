package client

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// grant answers 200 with a lifetime and a new entity tag, or 412 for any tag but the last.
func (s *server) grant(seconds string) (forget func()) {
	var etag string
	s.respond = func(in *dialog.Incoming) {
		if match := header.Get(in.Request, "SIP-If-Match"); match != "" && match != etag {
			in.Respond(412, dialog.Content{})
			return
		}
		etag = fmt.Sprint("tag", len(s.requests))
		in.Respond(200, dialog.Content{Headers: []sip.Header{header.New("Expires", seconds), header.New("SIP-ETag", etag)}})
	}
	return func() { etag = "" }
}

func TestRegistrationIsRefreshedUntilRemoved(t *testing.T) {
	w := newWorld(t, Config{Token: body.NewToken("secret")})
	w.grant("60")
	w.Register()
	w.equal("status", expect(w, Final(ForRegistration)).Status, 200)
	w.equal("token", Read(w.last()).Info.AccessToken.Reveal(), "secret")
	w.equal("feature tag", must(header.FirstAddress(w.last(), "Contact")).Params.Feature("+g.3gpp.mcptt"), true)

	w.clock.Run(31 * time.Second)
	w.equal("CSeq of the refresh", w.last().CSeq().SeqNo, uint32(2))
	w.equal("Call-ID", w.last().CallID().Value(), w.requests[0].CallID().Value())

	w.Deregister()
	w.clock.Run(time.Hour)
	w.equal("requests", len(w.requests), 3)
	w.equal("Expires", header.Get(w.last(), "Expires"), "0")
	w.equal("timers", w.host.Clock().Pending(), 0)
}

func TestSettingsRecoverFrom412(t *testing.T) {
	w := newWorld(t, Config{Token: body.NewToken("secret"), AuthoriseByPublish: true})
	forget := w.grant("60")
	w.PublishSettings(body.Manual)
	expect(w, Final(ForSettings))
	w.equal("Expires", header.Get(w.last(), "Expires"), "4294967295")
	w.equal("token", Read(w.last()).Info.AccessToken.Reveal(), "secret")

	w.clock.Run(31 * time.Second)
	w.equal("refresh", fmt.Sprint(header.Get(w.last(), "SIP-If-Match"), " ", len(w.last().Body())), "tag1 0")
	expect(w, Final(ForSettings))

	forget()
	w.RefreshSettings()
	w.equal("status", expect(w, Final(ForSettings)).Status, 200)
	part, _ := Read(w.last()).Parts.Find(body.PoCSettings)
	w.equal("mode", must(body.ParseSettings(part.Data))[0].AnswerMode, body.Manual)

	w.RemoveSettings()
	w.clock.Run(time.Hour)
	w.equal("removal", header.Get(w.last(), "SIP-If-Match")+" "+header.Get(w.last(), "Expires"), "tag4 0")
}

func TestAffiliationWaitsForRegistration(t *testing.T) {
	w := newWorld(t, Config{})
	w.respond = func(in *dialog.Incoming) {
		w.clock.AfterFunc(time.Second, func() { in.Respond(200, dialog.Content{}) })
	}
	w.Register()
	w.Affiliate([]calls.ID{fire})
	w.Affiliate(nil)
	w.run()
	w.equal("requests before the 200", len(w.requests), 1)
	w.clock.Run(5 * time.Second)
	w.equal("groups", Read(w.requests[1]).Presence.Tuples[0].Affiliations, []body.Affiliation{{Group: fire}})
	w.equal("Expires for none", header.Get(w.requests[2], "Expires"), "0")
}

func TestPeerAssertsItsUserToEachGroup(t *testing.T) {
	w := newWorld(t, Config{Peer: true})
	w.Affiliate([]calls.ID{fire, "sip:police@example.org"}, Tweak{As: bob})
	w.Affiliate([]calls.ID{fire}, Tweak{As: bob})
	w.run()
	var got []string
	for _, req := range w.requests {
		r := Read(req)
		w.equal("to", req.Recipient.User, "mcptt-group")
		w.equal("asserted", r.Header("P-Asserted-Identity")+string(r.Info.CallingUser), "<"+string(bob)+">"+string(bob))
		got = append(got, string(r.Presence.Entity)[4:8]+" "+r.Header("Expires")[:1])
	}
	w.equal("publications", got, []string{"fire 4", "poli 4", "fire 4", "poli 0"})

	must(w.Call(CallOptions{Users: []calls.ID{bob}, Ambient: body.RemoteInit}))
	w.run()
	w.equal("ambient call to", w.last().Recipient.User, "mcptt-ambient")
}

type roster struct{}

func (roster) Notification(bool) dialog.Content {
	return content(nil, body.Conference{Entity: fire, Users: []body.ConferenceUser{{ID: bob}}}.Part())
}

func (roster) Ended(dialog.Ending) {}

func TestSubscriptions(t *testing.T) {
	w := newWorld(t, Config{})
	w.respond = func(in *dialog.Incoming) { in.Respond(403, dialog.Content{}) }
	w.SubscribeAffiliations()
	w.equal("refusal", expect(w, Final(ForSubscription)).Status, 403)
	expect[Unsubscribed](w, nil)

	w.respond = func(in *dialog.Incoming) {
		must(in.Subscribe(dialog.Grant{}, func(*dialog.Notifier) dialog.Source { return roster{} }))
	}
	s := w.established(MediaOptions{}).SubscribeConference()
	w.equal("participant", expect[Notified](w, nil).Conference.Users[0].ID, bob)
	w.equal("Request-URI", w.last().Recipient.User, "session-1")
	w.equal("group", Read(w.last()).Info.RequestURI, fire)
	s.End()
	w.equal("ended", expect[Unsubscribed](w, nil).Subscription == s, true)
}

func TestProtectedSignalling(t *testing.T) {
	random := rand.NewChaCha8([32]byte{3})
	kms := must(mikey.NewKMS("kms.example.org", random))
	keys := func(id string) *mikey.Keys { return must(mikey.ParseKeys(must(kms.Issue(id, epoch, random)))) }
	both := protect.Protection{Confidentiality: true, Integrity: true}
	w := newWorld(t, Config{Token: body.NewToken("secret-token"), Protection: both, Keys: keys(string(alice))})
	responder := mikey.NewResponder(keys("sip:mcptt@example.org"), w.clock.Now)

	var csk mikey.CSK
	for range 2 { // the responder refuses a repeated I_MESSAGE
		w.Register()
		w.run()
		w.equal("token in clear", bytes.Contains(w.last().Body(), []byte("secret-token")), false)
		parts := Read(w.last()).Parts
		message, _ := parts.Find(body.MIKEY)
		csk = must(responder.Read(message.Data)).Key
		plain, _, err := protect.Open(parts, csk, both)
		w.equal("opening", err, nil)
		info, _ := plain.Find(body.MCPTTInfo)
		w.equal("token", must(body.ParseInfo(info.Data)).AccessToken.Reveal(), "secret-token")
	}

	notice := body.Info{CallingUser: bob, Alert: body.True}.Part()
	w.messageClient(must(protect.Seal([]body.Part{notice}, csk, both, random))...)
	w.equal("sealed MESSAGE", expect[Message](w, nil).Info.CallingUser, bob)
	w.messageClient(notice)
	w.equal("plain MESSAGE", w.status(), 403)
}
