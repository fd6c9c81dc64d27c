//go:build interop

package interop

import (
	"fmt"
	"strings"
	"testing"
)

const locationType = "application/vnd.3gpp.mcptt-location-info+xml"

func TestInteropSIPpLocation(t *testing.T) {
	t.Parallel()
	for _, w := range []way{{"udp", false}, {"tcp", false}} {
		// ask has the dispatcher take a step towards bob, who takes another.
		ask := func(t *testing.T, step, bobsStep string) (dispatch, bob *sipp) {
			s := newServer(t)
			s.Configure(`location: {authorised: [dispatch], wait: 1m}`)
			s.Start()
			bob = w.callee(s, script{fields: []string{w.user("bob")}, steps: []string{bobsStep}})
			dispatch = w.caller(s, "", script{
				fields: []string{w.user("dispatch") + ";" + w.user("bob")}, steps: []string{step, "stay"}, besides: []string{"accept-message"},
			})
			dispatch.await(received, 200, "MESSAGE")
			return dispatch, bob
		}
		t.Run(w.String()+" request", func(t *testing.T) {
			t.Parallel()
			dispatch, bob := ask(t, "request-location", "report-location")
			contains(t, "Accept-Contact", bob.await(received, 0, "MESSAGE").header("Accept-Contact"), "icsi.mcptt")
			bob.await(received, 200, "MESSAGE")
			report := dispatch.await(received, 0, "MESSAGE")
			equal(t, "ReportID", report.attribute("ReportID"), "where-1")
			equal(t, "mcptt-reporting-uri", report.value("mcptt-reporting-uri"), uri("bob"))
			equal(t, "longitude", report.value("longitude"), "123456")
			equal(t, "latitude", report.value("latitude"), "4800000")
		})
		t.Run(w.String()+" MCData configuration", func(t *testing.T) {
			t.Parallel()
			_, bob := ask(t, "configure-mcdata", "accept-message")
			config := bob.await(received, 0, "MESSAGE")
			contains(t, "Accept-Contact", config.header("Accept-Contact"), "icsi.mcdata")
			equal(t, "P-Asserted-Service", config.header("P-Asserted-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcdata")
			contains(t, "the body", config.body(), "Content-Type: application/vnd.3gpp.mcdata-location-info+xml")
			equal(t, "mcdata-request-uri", config.value("mcdata-request-uri"), uri("bob"))
			equal(t, "ConfigScope", config.attribute("ConfigScope"), "Full")
			equal(t, "PeriodicReport", config.value("PeriodicReport"), "60")
			equal(t, "the trigger was given an ID", config.attribute("TriggerId") != "", true)
		})
	}
}

func TestInteropLocationOfAThousand(t *testing.T) {
	t.Parallel()
	const limit = 1000
	s := newServer(t)
	core, dispatch := s.phone("core"), s.phone("dispatch")
	s.Configure(`{location: {authorised: [dispatch], wait: 10m}, sip: {trusted_peers: [%s]}}`, core.addr().Addr())
	s.Start()
	dispatch.expect(200, dispatch.own("group-01-REGISTER.sip"))

	// The targets are behind an IMS core, and each is at a longitude of its own.
	var entries []string
	longitudes := map[string]string{}
	register := thirdPartyRegister(t, "").with("SIP/2.0/TCP", "SIP/2.0/UDP")
	for i := range limit + 1 {
		target := uri(fmt.Sprint("u", i))
		core.expect(200, fresh(register.with(subscriber, target)))
		entries, longitudes[target] = append(entries, `<entry uri="`+target+`"/>`), fmt.Sprint(i)
	}
	request := func(id string, entries []string) message {
		return dispatch.own("group-09-MESSAGE.sip").carryingParts(
			[2]string{"application/resource-lists+xml", `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` +
				strings.Join(entries, "") + `</list></resource-lists>`},
			[2]string{locationType, `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Request RequestId="` + id + `"/></location-info>`})
	}
	equal(t, "the warning past the limit", dispatch.expect(403, request("too-many", entries)).warning(), "192")
	equal(t, "targets asked after the refusal", core.count(is(0, "MESSAGE")), 0)

	dispatch.expect(200, request("crew", entries[:limit]))
	var asked []string
	for range limit {
		asked = append(asked, core.request("MESSAGE").value("mcptt-request-uri"))
	}
	for _, target := range asked {
		core.expect(200, core.own("group-09-MESSAGE.sip").set("P-Asserted-Identity", "<"+target+">").with("<CurrentLocation/>",
			"<CurrentLocation><CurrentCoordinate><longitude><threebytes>"+longitudes[target]+
				"</threebytes></longitude><latitude><threebytes>1</threebytes></latitude></CurrentCoordinate></CurrentLocation>"))
		report := dispatch.request("MESSAGE")
		equal(t, "the report", report.attribute("ReportID")+" "+report.value("mcptt-reporting-uri")+" "+report.value("longitude"),
			"crew "+target+" "+longitudes[target])
		delete(longitudes, target)
	}
	equal(t, "the targets that were not located", fmt.Sprint(longitudes), "map[sip:u1000@example.org:1000]")
}
