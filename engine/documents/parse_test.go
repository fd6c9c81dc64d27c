package documents

import (
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/isfocus/mcptt/calls"
)

const lab = "../../testdata/lab/documents"

func labFile(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(lab + "/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func equal[T any](t testing.TB, got T, err error, want T) {
	t.Helper()
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
	}
}

// wantErrors checks that each line of the error starts as wanted.
func wantErrors(t *testing.T, err error, want ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want %q", want)
	}
	lines := strings.Split(err.Error(), "\n")
	for i := range max(len(lines), len(want)) {
		if len(lines) != len(want) || !strings.HasPrefix(lines[i], want[i]) {
			t.Fatalf("got\n%v\nwant\n%s", err, strings.Join(want, "\n"))
		}
	}
}

func groupXML(body string) []byte {
	return []byte(`<group><list-service uri="sip:g@x.org">` + body + `</list-service></group>`)
}

func TestEveryGroupElement(t *testing.T) {
	got, err := ParseGroup(groupXML(`
		<display-name>Crew</display-name><display-name>Mannschaft</display-name>
		<list><entry uri="sip:a@X.org"><user-priority>255</user-priority><participant-type>chair</participant-type>
			<on-network-required/><on-network-affiliation-to-group-required/><on-network-recvonly/><multi-talker-allowed/></entry>
			<entry uri="tel:+1"><on-network-required>false</on-network-required></entry></list>
		<on-network-invite-members>1</on-network-invite-members><on-network-disabled/>
		<preconfigured-group-use-only>true</preconfigured-group-use-only>
		<on-network-temporary><constituent-MCPTT-group-IDs>
			<constituent-MCPTT-group-ID>sip:c@x.org</constituent-MCPTT-group-ID></constituent-MCPTT-group-IDs></on-network-temporary>
		<on-network-regrouped temporary-MCPTT-group-ID="sip:t@x.org"><protect-media>true</protect-media></on-network-regrouped>
		<on-network-max-participant-count>9</on-network-max-participant-count>
		<on-network-minimum-number-to-start>2</on-network-minimum-number-to-start>
		<on-network-minimum-number-of-affiliated-members>3</on-network-minimum-number-of-affiliated-members>
		<on-network-timeout-for-acknowledgement-of-required-members>PT1S</on-network-timeout-for-acknowledgement-of-required-members>
		<on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members>proceed
		</on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members>
		<on-network-maximum-duration>PT1H</on-network-maximum-duration><on-network-hang-timer>PT1M</on-network-hang-timer>
		<protect-media>false</protect-media><protect-floor-control-signalling>false</protect-floor-control-signalling>
		<mcptt-on-network-audio-cut-in>true</mcptt-on-network-audio-cut-in>
		<multi-talker-control>true</multi-talker-control><max-number-simultaneous-talkers>4</max-number-simultaneous-talkers>`))
	equal(t, got, err, &calls.GroupDocument{
		ID: "sip:g@x.org", Name: "Crew",
		Members: []calls.Member{
			{ID: "sip:a@x.org", Priority: 255, ParticipantType: "chair", Required: true, AffiliationRequired: true, ReceiveOnly: true, MultiTalker: true},
			{ID: "tel:+1"},
		},
		Disabled: true, PreconfiguredOnly: true, Constituents: []calls.ID{"sip:c@x.org"}, RegroupedInto: "sip:t@x.org",
		MaxParticipants: 9, MinimumToStart: 2, MinimumAffiliated: 3,
		TNG1: time.Second, Proceed: true, TNG3: time.Hour, HangTimer: time.Minute, AudioCutIn: true, MaxTalkers: 4,
	})
}

func TestAbsentElements(t *testing.T) {
	group, err := ParseGroup(groupXML(`<max-number-simultaneous-talkers>4</max-number-simultaneous-talkers>`))
	equal(t, group, err, &calls.GroupDocument{ID: "sip:g@x.org", Chat: true, MinimumToStart: 1, ProtectMedia: true, ProtectFloor: true})

	profile, err := ParseProfile([]byte(`<mcptt-user-profile XUI-URI="sip:a@x.org"/>`))
	equal(t, profile, err, &calls.Profile{ID: "sip:a@x.org"})

	service, err := ParseService([]byte(`<service-configuration-info><service-configuration-params><on-network>
		<signalling-protection><integrity-protection/></signalling-protection>
		<anyExt><max-simultaneous-authorizations>2</max-simultaneous-authorizations></anyExt></on-network>
		<off-network><emergency-call><group-time-limit>PT1S</group-time-limit></emergency-call></off-network>
		</service-configuration-params></service-configuration-info>`))
	equal(t, service, err, withPriorities(calls.Service{Confidentiality: true, Integrity: true, MaxAuthorisations: 2}))
}

func TestRules(t *testing.T) {
	for conditions, want := range map[string]string{
		``:                  "abc",
		`<is-list-member/>`: "abc",
		`<identity><one id="sip:b@X.org"/><one id="sip:z@x.org"/></identity>`:         "b",
		`<identity><many/></identity>`:                                                "abc",
		`<identity><many domain="Y.org"/><one id="sip:a@x.org"/></identity>`:          "ac",
		`<identity><many domain="x.org"><except id="sip:a@x.org"/></many></identity>`: "b",
		`<identity><many><except domain="y.org"/></many></identity>`:                  "ab",
		`<is-list-member/><identity><one id="sip:a@x.org"/></identity>`:               "a",
		`<identity><one id="sip:a@x.org"/></identity><identity><many/></identity>`:    "a",
		`<identity/>`: "",
		`<is-list-member/><sphere value="work"/>`:  "",
		`<v:is-list-member xmlns:v="urn:vendor"/>`: "",
	} {
		g, err := ParseGroup(groupXML(`<list><entry uri="sip:a@x.org"/><entry uri="sip:b@x.org"/><entry uri="sip:c@y.org:5060"/></list>
			<ruleset><rule><conditions>` + conditions + `</conditions><actions><join-handling>true</join-handling></actions></rule>
			<rule><actions><join-handling>false</join-handling></actions></rule></ruleset>`))
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		for _, m := range g.Members {
			if m.Rights == (calls.GroupRights{Join: true}) {
				got += string(m.ID[4])
			}
		}
		if got != want {
			t.Errorf("%s matches %q, want %q", conditions, got, want)
		}
	}
}

func TestEveryRightHasOneAction(t *testing.T) {
	var group calls.GroupRights
	var user calls.Rights
	for rights, actions := range map[any]map[string]*bool{&group: groupActions(&group), &user: profileActions(&user)} {
		for _, right := range actions {
			*right = !*right
		}
		for field, v := range reflect.ValueOf(rights).Elem().Fields() {
			if !v.Bool() {
				t.Errorf("%s has no action, or two", field.Name)
			}
		}
	}
}

func TestEveryProfileElement(t *testing.T) {
	entry := func(kind, uri string) string {
		return `<entry entry-info="` + kind + `"><uri-entry>` + uri + `</uri-entry></entry>`
	}
	got, err := ParseProfile([]byte(`<mcptt-user-profile XUI-URI="urn:uuid:1"><Status>false</Status>
		<Common><MCPTTUserID><uri-entry>sip:a@x.org</uri-entry></MCPTTUserID></Common>
		<Common><PrivateCall><PrivateCallList><PrivateCallURI><uri-entry>sip:b@x.org</uri-entry></PrivateCallURI></PrivateCallList></PrivateCall>
		<MCPTT-group-call><MaxSimultaneousCallsN6>1</MaxSimultaneousCallsN6>
			<EmergencyCall><MCPTTGroupInitiation>` + entry("DedicatedGroup", "sip:e@x.org") + `</MCPTTGroupInitiation></EmergencyCall>
			<ImminentPerilCall><MCPTTGroupInitiation>` + entry("DedicatedGroup", "sip:p@x.org") + `</MCPTTGroupInitiation></ImminentPerilCall>
			<EmergencyAlert>` + entry("UseCurrentlySelectedGroup", "sip:unused@x.org") + `</EmergencyAlert></MCPTT-group-call></Common>
		<OnNetwork><MaxAffiliationsN2>2</MaxAffiliationsN2><ImplicitAffiliations>` + entry("", "g@x.org") + `</ImplicitAffiliations>
			<anyExt><user-max-simultaneous-authorizations>3</user-max-simultaneous-authorizations>
			<IncomingPrivateCallList><PrivateCallURI><uri-entry>sip:c@x.org</uri-entry></PrivateCallURI></IncomingPrivateCallList></anyExt></OnNetwork>
		<ruleset><rule><actions><anyExt><allow-regroup>true</allow-regroup></anyExt></actions></rule>
			<rule><conditions><identity><one id="sip:b@x.org"/></identity></conditions><actions>
			<allow-request-remote-initiated-ambient-listening>true</allow-request-remote-initiated-ambient-listening></actions></rule>
			<rule><conditions><is-list-member/></conditions><actions><allow-private-call>true</allow-private-call></actions></rule>
		</ruleset></mcptt-user-profile>`))
	equal(t, got, err, &calls.Profile{
		ID: "sip:a@x.org", Disabled: true, Rights: calls.Rights{Regroup: true},
		MaxCalls: 1, MaxAffiliations: 2, MaxAuthorisations: 3, EmergencyGroup: "sip:e@x.org", ImminentPerilGroup: "sip:p@x.org",
		ImplicitAffiliations: []calls.ID{"sip:g@x.org"}, PrivateCallList: []calls.ID{"sip:b@x.org"}, IncomingCallList: []calls.ID{"sip:c@x.org"},
	})
}

func TestService(t *testing.T) {
	const s = time.Second
	got, err := ParseService([]byte(strings.Replace(string(labFile(t, serviceFile)), "mcpttp", "MCPTTQ", 1)))
	equal(t, got, err, &calls.Service{
		TNG2: 900 * s, PrivateHangTime: 45 * s, PrivateWithFloor: 3600 * s, PrivateWithoutFloor: 1200 * s,
		T1: 4 * s, T2: 60 * s, T3: 3 * s, T7: 3 * s / 2, T8: s, T11: 5 * s, T12: 20 * s, T20: 8 * s / 10, C7: 2, C20: 3, QueueDepth: 10,
		EmergencyPriority: "mcpttq.15", ImminentPerilPriority: "mcpttp.8", NormalPriority: "mcpttp.0",
	})
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	clean := strings.Replace(string(labFile(t, "groups/fire.xml")), "Fire crew", "Équipe", 1)
	want, err := ParseGroup([]byte(clean))
	if err != nil || want.Name != "Équipe" || want.ProtectMedia || want.Members[0].Priority != 100 {
		t.Fatalf("%+v, %v", want, err)
	}
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	latin1, _ := charmap.ISO8859_1.NewEncoder().String(strings.Replace(clean, "UTF-8", "ISO-8859-1", 1))
	for name, text := range map[string]string{
		"BOM": "\uFEFF" + clean, "UTF-16": utf16, "Latin-1": latin1,
		"CRLF":   strings.ReplaceAll(clean, "\n", "\r\n"),
		"prefix": strings.NewReplacer("mcptt:", "ns2:", "xmlns:mcptt", "xmlns:ns2").Replace(clean),
		"spaces": strings.NewReplacer("true", "\n true\t", "100", " 100 ", `"sip:`, `" sip:`).Replace(clean),
		"vendor": strings.Replace(clean, "<list>", `<v:protect-media xmlns:v="urn:v">always</v:protect-media><list>`, 1),
	} {
		t.Run(name, func(t *testing.T) {
			got, err := ParseGroup([]byte(text))
			equal(t, got, err, want)
		})
	}
}

func TestEveryFaultHasItsLine(t *testing.T) {
	_, err := ParseGroup(groupXML(`
		<on-network-hang-timer>30</on-network-hang-timer>
		<list><entry uri="sip:a@x.org"><user-priority>256</user-priority></entry>
		<entry uri="sip:a@X.ORG"/>
		<entry/>
		<external anchor="x"/></list>
		<protect-media>false</protect-media>
		<protect-media>true</protect-media>
		<ruleset><rule><conditions><identity><many><except id="bob"/></many></identity></conditions>
		<actions><join-handling>maybe</join-handling></actions></rule></ruleset>`))
	wantErrors(t, err,
		`line 2: <on-network-hang-timer>: "30" is not a duration`,
		`line 3: <user-priority>: "256" is not a whole number from 0 to 255`,
		`line 4: <entry>: sip:a@x.org is also on line 3`,
		`line 5: <entry>: the uri attribute is missing`,
		`line 6: <external>: not supported`,
		`line 8: <protect-media>: differs from the one on line 7`,
		`line 9: <except>: id: "bob" is not a sip`,
		`line 10: <join-handling>: "maybe" is not true or false`)

	for text, want := range map[string]string{
		`<group/>`:               "<group>: <list-service> is missing",
		`<group xmlns="urn:x"/>`: `<group>: the namespace is "urn:x"`,
		`<mcptt-user-profile/>`:  "<mcptt-user-profile>: the root element must be <group>",
		`<!DOCTYPE g><group/>`:   "a DTD is not allowed",

		string(groupXML(`</list-service><list-service>`)):                                    "<list-service>: a document holds only one",
		string(groupXML(`<list>` + strings.Repeat(`<entry/>`, MaxMembers+1) + `</list>`)):    "<entry>: more than 10000 members",
		string(groupXML(`<ruleset>` + strings.Repeat(`<rule/>`, maxTests+1) + `</ruleset>`)): "<rule>: more than 20000 rules",
	} {
		_, err := ParseGroup([]byte(text))
		wantErrors(t, err, "line 1: "+want)
	}

	_, err = ParseService([]byte(strings.Replace(string(labFile(t, serviceFile)), ">15<", ">15&#10;Via: x<", 1)))
	wantErrors(t, err, `line 44: <emergency-resource-priority>: "mcpttp.15\nVia: x" is not a resource priority`)
}

func TestZeroIsNeverTheDefault(t *testing.T) {
	service := func(body string) (*calls.Service, error) {
		return ParseService([]byte(`<service-configuration-info><service-configuration-params><on-network>` + body +
			`</on-network></service-configuration-params></service-configuration-info>`))
	}
	got, err := service(`<fc-timers-counters><T3-stop-talking-grace>PT0S</T3-stop-talking-grace></fc-timers-counters>
		<floor-control-queue><depth>0</depth></floor-control-queue>`)
	equal(t, got, err, withPriorities(calls.Service{T3: -1, QueueDepth: -1, Confidentiality: true, Integrity: true}))

	_, err = service(`<fc-timers-counters><T1-end-of-rtp-media>PT0S</T1-end-of-rtp-media>
		<C7-floor-idle>0</C7-floor-idle>
		<C20-floor-granted>x</C20-floor-granted></fc-timers-counters>`)
	wantErrors(t, err, "line 1: <T1-end-of-rtp-media>: zero is not", "line 2: <C7-floor-idle>: zero is not", `line 3: <C20-floor-granted>: "x"`)
	_, err = ParseGroup(groupXML(`<on-network-hang-timer>PT0S</on-network-hang-timer>`))
	wantErrors(t, err, "line 1: <on-network-hang-timer>: zero is not")
	_, err = ParseProfile([]byte(`<mcptt-user-profile XUI-URI="sip:a@x.org">
		<OnNetwork><MaxAffiliationsN2>0</MaxAffiliationsN2></OnNetwork></mcptt-user-profile>`))
	wantErrors(t, err, "line 2: <MaxAffiliationsN2>: zero is not")
}

// Whatever a parser accepts, a directory must too.
func FuzzParse(f *testing.F) {
	for _, name := range []string{"groups/fire.xml", "users/alice.xml", serviceFile} {
		f.Add(labFile(f, name))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var set Set
		if group, err := ParseGroup(data); err == nil {
			set.Groups = append(set.Groups, group)
		}
		if profile, err := ParseProfile(data); err == nil {
			set.Profiles = append(set.Profiles, profile)
		}
		set.Service, _ = ParseService(data)
		if _, err := New(set); err != nil {
			t.Fatal(err)
		}
	})
}

func withPriorities(s calls.Service) *calls.Service { return s.WithDefaults() }
