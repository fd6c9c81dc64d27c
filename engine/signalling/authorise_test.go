package signalling_test

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/security/token"
)

type verifierFunc func(accessToken string) (signalling.Claims, error)

func (f verifierFunc) Verify(_ context.Context, accessToken string) (signalling.Claims, error) {
	return f(accessToken)
}

// apply registers a radio with a token, and returns it with the response.
func (w *world) apply(user, accessToken string, status int) (*radio.Radio, client.Response) {
	w.t.Helper()
	r := w.radio(client.Config{User: id(user), Token: body.NewToken(accessToken)})
	r.Register()
	return r, r.Gets(client.ForRegistration, status)
}

func TestAHostsVerifier(t *testing.T) {
	w := start(t, setup{sip: signalling.Config{Auth: signalling.Auth{Verifier: verifierFunc(func(badge string) (signalling.Claims, error) {
		switch badge {
		case "good":
			return signalling.Claims{MCPTTID: "SIP:alice@EXAMPLE.org"}, nil
		case "expired":
			return signalling.Claims{MCPTTID: id("bob"), Expiry: time.Now().Add(-time.Second)}, nil
		case "nameless":
			return signalling.Claims{}, nil
		case "panic":
			panic("the host's verifier")
		}
		return signalling.Claims{MCPTTID: id("bob")}, errors.New("unknown badge")
	})}}})
	for _, badge := range []string{"expired", "nameless", "unknown"} {
		_, res := w.apply("bob", badge, 403)
		equal(t, "warnings", res.Warnings(), []int{101})
	}
	unlucky := w.radio(client.Config{User: id("bob"), Token: body.NewToken("panic")})
	unlucky.Register()
	equal(t, "the status after a panic", unlucky.Final(client.ForRegistration).Status, 500)
	tokenless, _ := w.apply("bob", "", 200)
	equal(t, "warnings", tokenless.Refused(groupCall("fire"), 404).Warnings(), []int{141})
	w.apply("bob", "good", 200)
	equal(t, "users", w.Participating().Users(), []calls.ID{id("alice")})
}

// identityProvider serves an issuer's keys on loopback, and counts the requests for them.
func identityProvider(t *testing.T) (signalling.Verifier, *token.Issuer, *atomic.Int32) {
	issuer, fetches := must(token.NewIssuer("idms", "mcptt", rand.Reader)), new(atomic.Int32)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		must(w.Write(issuer.JWKS()))
	}))
	t.Cleanup(server.Close)
	return must(signalling.NewJWTVerifier(signalling.JWTConfig{Issuer: "idms", Audience: "mcptt", JWKS: server.URL})), issuer, fetches
}

func issue(issuer *token.Issuer, user string, lifetime time.Duration) string {
	return must(issuer.Issue(token.Claims{MCPTTID: id(user), Expiry: time.Now().Add(lifetime)}))
}

func TestKeysByURL(t *testing.T) {
	verifier, issuer, fetches := identityProvider(t)
	w := start(t, setup{sip: signalling.Config{Auth: signalling.Auth{Verifier: verifier}}})
	w.apply("alice", issue(issuer, "alice", time.Hour), 200)
	w.apply("bob", issue(issuer, "bob", time.Hour), 200)
	w.apply("carol", issue(issuer, "carol", -time.Hour), 403)
	equal(t, "fetches", fetches.Load(), 1)
	w.apply("carol", issue(must(token.NewIssuer("idms", "mcptt", rand.Reader)), "carol", time.Hour), 403)
	equal(t, "users", w.Participating().Users(), []calls.ID{id("alice"), id("bob")})
}

func TestNoTokenOrKeyIsLoggedOrTraced(t *testing.T) {
	verifier, issuer, _ := identityProvider(t)
	kms := must(mikey.NewKMS("kms.example.org", rand.Reader))
	keysOf := func(name string) []byte { return must(kms.Issue(string(id(name)), time.Now(), rand.Reader)) }
	serverKeys := keysOf("mcptt")
	w := start(t, setup{sip: signalling.Config{Auth: signalling.Auth{Verifier: verifier, Keys: serverKeys}}})

	const mediaKey = "c2VjcmV0LW1lZGlhLWtleQ"
	tokens := []string{issue(issuer, "alice", time.Hour), issue(issuer, "bob", time.Hour), issue(issuer, "carol", -time.Hour)}
	alice := w.radio(client.Config{
		User: id("alice"), Token: body.NewToken(tokens[0]), Media: client.MediaOptions{KeyMgmt: "mikey " + mediaKey},
		Keys: must(mikey.ParseKeys(keysOf("alice"))), Protection: protect.Protection{Confidentiality: true, Integrity: true},
	})
	bob := w.radio(client.Config{User: id("bob"), Token: body.NewToken(tokens[1])})
	connect(alice.SignIn(id("fire")), groupCall("fire"), bob.SignIn(id("fire")))
	alice.Say(bob)
	carol, _ := w.apply("carol", tokens[2], 403)
	// Tokens in what cannot be read: as the name of an element or an entity, and in a broken message.
	for _, damage := range []string{"<%s", "&%s;", "</%s>"} {
		carol.Register(client.Tweak{Sealed: func(parts []body.Part) []body.Part {
			parts[0].Data = []byte(strings.Replace(string(parts[0].Data), tokens[2], fmt.Sprintf(damage, tokens[2]), 1))
			return parts
		}})
		carol.Gets(client.ForRegistration, 400)
	}
	must(socket(t, signalling.UDP, w.endpoint.Addr).Write([]byte("REGISTER " + tokens[2] + "\r\n" + tokens[2] + "\r\n\r\n")))
	eventually(t, "malformed SIP", func() int64 { return w.metric("mcptt.sip.messages", "malformed") }, 1)
	admin := fmt.Sprint(w.calls(), must(w.History(t.Context(), w.calls()[0].ID)))
	w.endsClean()

	var contact struct{ Key mikey.CSK }
	ok(t, json.Unmarshal(w.Participating().Clients(alice.User())[0].Contact, &contact))
	equal(t, "alice has no key", contact.Key.IsZero(), false)
	csk := contact.Key.Secret()
	secrets := []string{mediaKey, hex.EncodeToString(csk), base64.RawStdEncoding.EncodeToString(csk), strings.Trim(fmt.Sprintf("%d", csk), "[]")}
	for _, text := range tokens { // in pieces, as a cause may quote only some
		for ; len(text) >= 16; text = text[16:] {
			secrets = append(secrets, text[:16])
		}
	}
	secrets = append(secrets, regexp.MustCompile(`[0-9A-Za-z+/]{40,}`).FindAllString(string(serverKeys), -1)...)
	told := w.logged() + admin + string(must(json.Marshal(w.spans.GetSpans())))
	for _, expected := range []string{"level=DEBUG", "service authorisation failed", "mcptt.leg.outcome"} {
		equal(t, "the report has "+expected, strings.Contains(told, expected), true)
	}
	for _, line := range strings.Split(told, "\n") {
		if slices.ContainsFunc(secrets, func(secret string) bool { return strings.Contains(line, secret) }) {
			t.Errorf("a secret is in %.600s", line)
		}
	}
}
