package body

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	alice calls.ID = "sip:alice@example.org"
	bob   calls.ID = "sip:bob@example.org"
	fire  calls.ID = "sip:fire@example.org"
)

var fullInfo = Info{
	AccessToken: NewToken("s3cret"), SessionType: AmbientListening,
	RequestURI: bob, CallingUser: alice, CalledParty: "tel:+123", CallingGroup: fire,
	Required: True, Emergency: False, Alert: True, ImminentPeril: False, Broadcast: True,
	Organisation: `<Fire & "Rescue">`, FloorState: FloorTaken, AssociatedGroup: "sip:g2@example.org",
	OriginatedBy: "sip:carol@example.org", ClientID: "urn:uuid:1", AlertReceived: False,
	AmbientType: RemoteInit, ReleaseReason: ReleaseReason(calls.AdministratorAction), EmergencyReceived: True, MultipleDevices: False,
	NonAcknowledged: []calls.ID{alice, bob},
}

func infoWith(params string) []byte {
	return []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0" xmlns:v="urn:v"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`)
}

var extendedInfo = []byte(`<i:mcpttinfo xmlns:i="urn:3gpp:ns:mcpttInfo:1.0" xmlns:v="urn:v"><i:later/><v:top/><i:mcptt-Params>
	<i:anyExt><i:user-requested-priority>3</i:user-requested-priority><i:ambient-listening-type>local-init</i:ambient-listening-type></i:anyExt>
	<v:colour v:shade="dark">red</v:colour><i:gw-mcptt-usage>true</i:gw-mcptt-usage><unknown>1</unknown>
	<i:mcptt-client-id>c</i:mcptt-client-id><i:MKFC-GKTPs/></i:mcptt-Params></i:mcpttinfo>`)

func TestParseInfo(t *testing.T) {
	for params, want := range map[string]Info{
		``: {},
		`<mcptt-request-uri> SIP:fire@Example.org;x </mcptt-request-uri>`:                                  {RequestURI: fire},
		`<emergency-ind><mcpttBoolean>1</mcpttBoolean></emergency-ind><emergency-ind>true</emergency-ind>`: {Emergency: True},
		`<alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind><alert-ind/>`:              {Alert: False},
		`<mcptt-client-id><mcpttString/></mcptt-client-id><mcptt-request-uri/><anyExt/>`:                   {},
		`<AccessTokenMCPTT>t</AccessTokenMCPTT>`:                                                           {AccessToken: NewToken("t")},
		`<ambient-listening-type>remote-init</ambient-listening-type>`:                                     {AmbientType: RemoteInit},
		`<v:emergency-ind>true</v:emergency-ind>`:                                                          {},
		`<session-type xmlns="">adhoc</session-type>`:                                                      {SessionType: "adhoc"},
	} {
		equal(t, must(ParseInfo(infoWith(params))), want)
	}
	data := `<mcdatainfo><mcdata-Params><mcdata-request-uri><mcdataURI>sip:bob@example.org</mcdataURI></mcdata-request-uri></mcdata-Params></mcdatainfo>`
	equal(t, must(ParseInfo([]byte(data))), Info{Service: MCData, RequestURI: bob})
}

func TestParseInfoRefuses(t *testing.T) {
	for params, cause := range map[string]string{
		`<emergency-ind>true</emergency-ind><anyExt><emergency-ind>false</emergency-ind></anyExt>`: "info body: line 1: <emergency-ind>: given twice",
		`<alert-ind>true<mcpttBoolean>false</mcpttBoolean></alert-ind>`:                            "given twice",
		`<required>1</required></mcptt-Params><mcptt-Params><required>0</required>`:                "given twice",
		`<emergency-ind>yes</emergency-ind>`:                                                       "not true or false",
		`<mcptt-request-uri>fire</mcptt-request-uri>`:                                              "not a sip",
		`<anyExt><ambient-listening-type>both</ambient-listening-type></anyExt>`:                   "not one of",
		`<mc-org>` + strings.Repeat("x", 257) + `</mc-org>`:                                        "longer than 256",
		strings.Repeat(`<v:x/>`, 1000):                                                             "more than 16384 bytes",
	} {
		_, err := ParseInfo(infoWith(params))
		refused(t, err, cause)
	}
	for _, params := range []string{
		`<mcptt-request-uri type="Encrypted"><v:x/></mcptt-request-uri>`,
		`<emergency-ind><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"/></emergency-ind>`,
	} {
		if _, err := ParseInfo(infoWith(params)); !errors.Is(err, ErrEncrypted) {
			t.Errorf("%s: got %v", params, err)
		}
	}
	_, err := ParseInfo([]byte("<presence/>"))
	refused(t, err, "must be <mcpttinfo> or <mcdatainfo>")
}

func TestExtensionsAreStoredAndWrittenBack(t *testing.T) {
	var info Info
	equal(t, json.Unmarshal(must(json.Marshal(must(ParseInfo(extendedInfo)))), &info), nil)
	info.AmbientType = ""
	_, got, _ := strings.Cut(string(info.Part().Data), "<mcptt-Params>")
	equal(t, got, `<MKFC-GKTPs/><mcptt-client-id type="Normal"><mcpttString>c</mcpttString></mcptt-client-id>`+
		`<gw-mcptt-usage>true</gw-mcptt-usage><colour xmlns="urn:v" xmlns:a0="urn:v" a0:shade="dark">red</colour>`+
		`<anyExt><user-requested-priority>3</user-requested-priority><unknown>1</unknown></anyExt></mcptt-Params>`+
		`<top xmlns="urn:v"/><anyExt><later/></anyExt></mcpttinfo>`)
}

func TestExtensionsCarryNoModelledElement(t *testing.T) {
	for _, name := range []string{
		"mcptt-access-token", "AccessTokenMCPTT", "ambient-listening-type", "Ambient-Listening-Type", "mcptt-calling-user-id",
		"mcdata-calling-user-id", "emergency-ind", "alert-ind", "imminentperil-ind", "non-acknowledged-user", "mcptt-Params",
	} {
		for _, form := range []string{
			`<v:N>X</v:N>`, `<v:a><v:b><N>X</N></v:b></v:a>`, `<anyExt><v:N>X</v:N></anyExt>`, `<anyExt><anyExt><N>X</N></anyExt></anyExt>`,
			`<MKFC-GKTPs><N>X</N></MKFC-GKTPs>`, `<mc-org><N>X</N></mc-org>`, `</mcptt-Params><anyExt><N>X</N></anyExt><mcptt-Params>`,
		} {
			info := must(ParseInfo(infoWith(strings.ReplaceAll(form, "N", name))))
			if out := string(info.Part().Data) + string(must(json.Marshal(info))); strings.Contains(out, "X") {
				t.Errorf("%s in %s came through: %s", name, form, out)
			}
		}
		stored := Info{Extensions: Extensions{inParams.anyExt: {&xmldoc.Element{Name: name, Text: "X"}}}}
		if out := stored.Part().Data; bytes.Contains(out, []byte("X")) {
			t.Errorf("%s came through from a store: %s", name, out)
		}
	}
}

func TestTokenIsNeverShown(t *testing.T) {
	var out bytes.Buffer
	for _, value := range []any{fullInfo, &fullInfo, fullInfo.AccessToken, struct{ info Info }{fullInfo}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
			fmt.Fprintf(&out, verb, value)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", value)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", value)
	}
	_, err := ParseInfo(infoWith(`<mcptt-access-token>s3cret</mcptt-access-token><AccessTokenMCPTT>s3cret2</AccessTokenMCPTT>`))
	if all := out.String() + err.Error(); strings.Contains(all, "s3cret") {
		t.Errorf("shown in %s", all)
	}
}

func BenchmarkInvitationBody(b *testing.B) {
	info := Info{SessionType: Prearranged, RequestURI: bob, CallingUser: alice, CallingGroup: fire}
	sdp := Part{Type: SDP, Data: bytes.Repeat([]byte("a=line\r\n"), 50)}
	b.Run("write", func(b *testing.B) {
		for b.Loop() {
			Join(sdp, info.Part())
		}
	})
	whole := Join(sdp, info.Part())
	b.Run("read", func(b *testing.B) {
		for b.Loop() {
			must(ParseInfo(must(Split(string(whole.Type), whole.Data))[1].Data))
		}
	})
}
