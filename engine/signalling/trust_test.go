package signalling_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
)

// These tests hold the rules of trust that a scenario cannot state. The rest are in testdata/scenarios/auth.

// badges accepts tokens such as "bob 1h", and "bob 1h bob-data", which has an MCData ID.
var badges = signalling.Auth{Verifier: verifierFunc(func(badge string) (signalling.Claims, error) {
	words := strings.Fields(badge)
	lifetime, err := time.ParseDuration(words[1])
	claims := signalling.Claims{MCPTTID: id(words[0]), Expiry: time.Now().Add(lifetime)}
	if len(words) > 2 {
		claims.MCDataID = id(words[2])
	}
	return claims, err
})}

func badge(text string) body.Part { return body.Info{AccessToken: body.NewToken(text)}.Part() }

func carolSends(method string, conn net.Conn, n int, headers string, parts ...body.Part) string {
	whole := body.Join(parts...)
	if whole.Type != "" {
		headers += "Content-Type: " + string(whole.Type) + "\r\n"
	}
	return rawRequest(method, "UDP", conn.LocalAddr(), n, headers, string(whole.Data))
}

// firstWords returns how the next datagram starts, such as "SIP/2.0 200".
func firstWords(conn net.Conn) string {
	data := make([]byte, 1<<16)
	return strings.Join(strings.Fields(string(data[:must(conn.Read(data))]))[:2], " ")
}

func getsOK(t *testing.T, conn net.Conn, request string) {
	t.Helper()
	must(conn.Write([]byte(request)))
	equal(t, "the response", firstWords(conn), "SIP/2.0 200")
}

// behindACore starts a server, and returns the socket of an IMS core that it trusts.
func behindACore(t *testing.T) (*world, net.Conn) {
	w := start(t, setup{sip: signalling.Config{Auth: badges, TrustedPeers: []netip.Prefix{netip.PrefixFrom(ipv4, 32)}}})
	return w, socket(t, signalling.UDP, w.endpoint.Addr)
}

func sipPart(message string) body.Part {
	return body.Part{Type: body.SIPMessage, Data: []byte(message)}
}

func TestAStrangerMaySendOptions(t *testing.T) {
	equal(t, "the response", askOptions(start(t, setup{sip: signalling.Config{Auth: badges}}).endpoint), "SIP/2.0 200 OK")
}

func TestAThirdPartyRegisterInAMultipart(t *testing.T) {
	w, core := behindACore(t)
	register := carolSends("REGISTER", core, 1, "", badge("bob 1h"))
	_, fields, _ := strings.Cut(carolSends("REGISTER", core, 1, ""), "\r\n")
	getsOK(t, core, carolSends("REGISTER", core, 2, "", sipPart("SIP/2.0 200 OK\r\n"+fields), sipPart(register)))
	equal(t, "users", w.Participating().Users(), []calls.ID{id("bob")})
	equal(t, "bob's public identity", w.Participating().Clients(id("bob"))[0].Identity, id("carol"))
}

func TestATokenByPublishExtendsARegisteredBinding(t *testing.T) {
	w, core := behindACore(t)
	minutesLeft := func() time.Duration {
		return time.Until(w.Participating().Clients(id("carol"))[0].Expires).Round(10*time.Minute) / time.Minute
	}
	register := sipPart(carolSends("REGISTER", core, 1, "", badge("carol 10m")))
	getsOK(t, core, carolSends("REGISTER", core, 2, "Expires: 7200\r\n", register))
	equal(t, "minutes left", minutesLeft(), 10)

	const headers = "Event: poc-settings\r\nP-Asserted-Identity: <sip:carol@example.org>\r\n"
	settings := body.Settings{{ClientID: "radio", AnswerMode: body.Automatic}}.Part()
	getsOK(t, core, carolSends("PUBLISH", core, 3, headers, badge("carol 1h"), settings))
	equal(t, "minutes left with a new token", minutesLeft(), 60)
	getsOK(t, core, carolSends("PUBLISH", core, 4, headers, badge("carol 9h"), settings))
	equal(t, "minutes left of the registration", minutesLeft(), 120)
}

// withADispatcher starts a server at which alice may locate others, and returns her radio.
func withADispatcher(t *testing.T) (*world, *radio.Radio) {
	w := start(t, setup{sip: signalling.Config{Auth: badges, Location: signalling.Location{Authorised: []calls.ID{id("alice")}}}})
	alice, _ := w.apply("alice", "alice 1h alice-data", 200)
	return w, alice
}

func TestRequestsFollowTheFlowAndNotTheContact(t *testing.T) {
	w, alice := withADispatcher(t)
	carol, other := socket(t, signalling.UDP, w.endpoint.Addr), socket(t, signalling.UDP, w.endpoint.Addr)
	contact := "carol@" + other.LocalAddr().String()
	getsOK(t, carol, strings.Replace(carolSends("REGISTER", carol, 1, "", badge("carol 1h")), "carol@"+carol.LocalAddr().String(), contact, 1))
	alice.RequestLocation(body.MCPTT, []calls.ID{id("carol")}, location.Request{})
	equal(t, "what carol gets", firstWords(carol), "MESSAGE sip:"+contact)
}

func TestMCDataNeedsItsOwnClaim(t *testing.T) {
	w, alice := withADispatcher(t)
	w.apply("bob", "bob 1h bob-data", 200)
	carol, _ := w.apply("carol", "carol 1h", 200)
	carol.RequestLocation(body.MCData, []calls.ID{id("bob-data")}, location.Request{})
	equal(t, "warnings", carol.Gets(client.ForLocation, 404).Warnings(), []int{141})

	alice.RequestLocation(body.MCData, []calls.ID{id("bob-data")}, location.Request{})
	report := radio.Await[client.Message](alice, nil)
	equal(t, "who is told", report.Info.RequestURI, id("alice-data"))
	equal(t, "who is located", report.Location.Report.ReportingURI, id("bob-data"))
}

func TestTargetsShareTriggerIDsAndTriggersDoNot(t *testing.T) {
	w, alice := withADispatcher(t)
	bob, _ := w.apply("bob", "bob 1h", 200)
	carol, _ := w.apply("carol", "carol 1h", 200)
	alice.Message([]body.Part{body.ResourceList{id("bob"), id("carol")}.Part(), {Type: body.MCPTTLocation, Data: []byte(`
		<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Configuration><TriggeringCriteria>
			<TrackingAreaChange><AnyTrackingAreaChange/></TrackingAreaChange>
			<PeriodicReport>3600</PeriodicReport>
			<TravelledDistance TriggerId="kept">100</TravelledDistance>
		</TriggeringCriteria></Configuration></location-info>`)}})
	triggers := func(r *radio.Radio) []string {
		return radio.Await[client.Message](r, nil).Location.Configuration.TriggerIDs()
	}
	ids := triggers(bob)
	equal(t, "carol's", triggers(carol), ids)
	equal(t, "the given one is kept", slices.Contains(ids, "kept"), true)
	equal(t, "different values", len(slices.Compact(slices.Sorted(slices.Values(ids)))), 3)
}

func TestNoCoordinateIsLoggedOrTraced(t *testing.T) {
	w, alice := withADispatcher(t)
	bob, _ := w.apply("bob", "bob 1h", 200)
	ok(t, bob.SetLocation(location.Point{Latitude: 51.50735, Longitude: 12.77583}))
	alice.RequestLocation(body.MCPTT, []calls.ID{id("bob")}, location.Request{})
	part, _ := radio.Await[client.Message](alice, nil).Parts.Find(body.MCPTTLocation)

	secrets := []string{"51.507", "12.775"}
	for _, rest := range strings.Split(string(part.Data), "<threebytes>")[1:] {
		encoded, _, _ := strings.Cut(rest, "<")
		secrets = append(secrets, encoded)
	}
	equal(t, "coordinates in the report", len(secrets), 4)
	// Times, durations and identifiers are digits too, so a coordinate counts only as a number of its own.
	told := w.logged() + string(must(json.Marshal(w.spans.GetSpans())))
	equal(t, "the disclosure is logged", strings.Contains(told, "location disclosure"), true)
	for _, secret := range secrets {
		for _, before := range ` =">{[` {
			if text := fmt.Sprintf("%c%s", before, secret); strings.Contains(told, text) {
				t.Errorf("%s is in the log or a trace", text)
			}
		}
	}
}
