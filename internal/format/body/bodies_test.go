package body

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

type writable interface{ Part() Part }

var (
	expiry = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)

	perUser = Presence{alice, []Tuple{
		{"urn:uuid:1", []Affiliation{{Group: fire, Status: Affiliated, Expires: expiry}, {Group: "sip:g2@example.org"}}},
		{ID: "urn:uuid:2"},
	}, "p<1>"}
	perGroup = Presence{Entity: fire, Tuples: []Tuple{{string(alice), []Affiliation{{Client: "urn:uuid:1", Status: Deaffiliating}}}}}

	someSettings = Settings{{"urn:uuid:1", Manual, False, new(uint8(0)), True}, {}}

	fullConference    = Conference{Entity: fire, UserCount: 1, Users: []ConferenceUser{{ID: alice, Endpoints: []Endpoint{{"sip:a@127.0.0.1", Connected}}}}}
	partialConference = Conference{Entity: fire, Version: 7, Partial: true, Users: []ConferenceUser{{ID: bob, Deleted: true}}}

	creation = Regroup{Action: Create, ID: "sip:patch@example.org", Preconfigured: "sip:pre@example.org", Groups: []calls.ID{fire}, Users: []calls.ID{alice, bob}}

	someFloorRequest = FloorRequest{true, 1<<32 - 1, 255, alice, TrackInfo{true, "dispatcher", []uint32{1, 2}}, 0x8400}

	extendedRegroup = []byte(`<mcpttregroup xmlns:v="urn:v"><mcpttregroup-Params><regroup-action> Remove </regroup-action><v:why>drill</v:why>
		<mcptt-regroup-uri>sip:patch@example.org</mcptt-regroup-uri><preconfig-group-id><v:rev>2</v:rev></preconfig-group-id>
		<v:a><users-for-regroup><user>sip:eve@example.org</user></users-for-regroup></v:a></mcpttregroup-Params></mcpttregroup>`)
)

// fuzz holds that each example reads back from what it writes, and that so does whatever parse accepts.
func fuzz[T writable](f *testing.F, parse func([]byte) (T, error), examples ...T) {
	for _, example := range examples {
		data := example.Part().Data
		if got, err := parse(data); err != nil || !reflect.DeepEqual(got, example) {
			f.Fatalf("%s\nreads as %+v, %v", data, got, err)
		}
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		value, err := parse(data)
		if err != nil {
			return
		}
		written := value.Part().Data
		equal(t, string(must(parse(written)).Part().Data), string(written))
	})
}

func FuzzParseInfo(f *testing.F) {
	f.Add(extendedInfo)
	data := fullInfo
	data.Service = MCData
	fuzz(f, ParseInfo, Info{}, fullInfo, data)
}

func FuzzParseRegroup(f *testing.F) {
	f.Add(extendedRegroup)
	fuzz(f, ParseRegroup, creation, Regroup{Action: Remove, ID: fire})
}

func FuzzParsePresence(f *testing.F) { fuzz(f, ParsePresence, perUser, perGroup) }
func FuzzParseFilter(f *testing.F) {
	fuzz(f, ParseFilter, Filter{}, Filter{"urn:uuid:1"}, Filter{`"]<`})
}
func FuzzParseSettings(f *testing.F)     { fuzz(f, ParseSettings, someSettings, nil) }
func FuzzParseResourceList(f *testing.F) { fuzz(f, ParseResourceList, ResourceList{alice, bob}, nil) }
func FuzzParseConference(f *testing.F)   { fuzz(f, ParseConference, fullConference, partialConference) }
func FuzzParseFloorRequest(f *testing.F) { fuzz(f, ParseFloorRequest, someFloorRequest) }

func TestPresenceAsOthersWriteIt(t *testing.T) {
	got := must(ParsePresence([]byte(`<presence entity="sip:fire@example.org"><tuple id="sip:alice@EXAMPLE.org"><status>
		<affiliation client="c" expires="2030-01-02T04:04:05.5+01:00"/><affiliation client="c"/><affiliation client="d" expires="2030-01-02T03:04:05"/>
		<affiliation xmlns="urn:v" client="vendor"/></status></tuple></presence>`)))
	equal(t, got.Tuples[0].Affiliations, []Affiliation{{Client: "c", Expires: expiry}, {Client: "d", Expires: expiry}})
	equal(t, must(got.Tuples[0].User()), alice)
}

func TestDisabledFilterIsIgnored(t *testing.T) {
	equal(t, must(ParseFilter([]byte(`<filter-set><filter enabled="false"><what><include>tuple[@id="a"]</include></what></filter>
		<filter><what><include>//p:tuple[ @id = 'b' ]</include></what></filter></filter-set>`))), Filter{"b"})
}

func TestSettingsFor(t *testing.T) {
	for _, c := range []struct {
		settings Settings
		client   string
		want     AnswerMode
	}{{someSettings, "urn:uuid:1", Manual}, {someSettings, "other", ""}, {someSettings[:1], "other", Manual}} {
		got, ok := c.settings.For(c.client)
		equal(t, got.AnswerMode, c.want)
		equal(t, ok, c.want != "")
	}
}

func TestResourceList(t *testing.T) {
	equal(t, must(ParseResourceList([]byte(`<resource-lists><list><entry uri="sip:bob@example.org"/><list><entry uri="sip:alice@example.org"/>
		<entry uri="sip:bob@EXAMPLE.org"/></list><entry xmlns="urn:v" uri="x"/><external anchor="x"/></list></resource-lists>`))), ResourceList{bob, alice})
	var list ResourceList
	for i := range MaxEntries {
		list = append(list, calls.ID(fmt.Sprintf("sip:%d@example.org", i)))
	}
	equal(t, must(ParseResourceList(append(list, list[0]).Part().Data)), list)
	if _, err := ParseResourceList(append(list, bob).Part().Data); !errors.Is(err, ErrTooManyEntries) {
		t.Errorf("got %v", err)
	}
}

func TestRegroupIsCopiedWithOtherUsers(t *testing.T) {
	g := must(ParseRegroup(extendedRegroup))
	g.Users = []calls.ID{bob}
	_, got, _ := strings.Cut(string(g.Part().Data), "<mcpttregroup-Params>")
	equal(t, got, `<preconfig-group-id><rev xmlns="urn:v">2</rev></preconfig-group-id>`+
		`<mcptt-regroup-uri><mcptt-regroup-uri>sip:patch@example.org</mcptt-regroup-uri></mcptt-regroup-uri>`+
		`<users-for-regroup><user>sip:bob@example.org</user></users-for-regroup><regroup-action>remove</regroup-action>`+
		`<why xmlns="urn:v">drill</why></mcpttregroup-Params></mcpttregroup>`)
}

// spoil holds that an example, once its text is changed, is refused with the cause.
func spoil[T writable](t *testing.T, parse func([]byte) (T, error), example T, old, changed, cause string) {
	t.Helper()
	_, err := parse([]byte(strings.ReplaceAll(string(example.Part().Data), old, changed)))
	refused(t, err, cause)
}

func TestRefusals(t *testing.T) {
	spoil(t, ParsePresence, perUser, "entity=", "other=", "entity is missing")
	spoil(t, ParsePresence, perUser, "group=", "other=", "group or client is missing")
	spoil(t, ParsePresence, perUser, "2030-", "soon", "not a date")
	spoil(t, ParsePresence, perUser, `"affiliated"`, `"maybe"`, "not one of")
	spoil(t, ParsePresence, perGroup, "</tuple>", "</tuple>"+strings.Repeat("<tuple/>", MaxEntries), "more than 1000")
	spoil(t, ParseFilter, Filter{"a"}, "</what>", `<include>tuple[@id="b"]</include></what>`, "given twice")
	spoil(t, ParseSettings, someSettings, "manual", "never", "not one of [automatic manual]")
	spoil(t, ParseSettings, someSettings, ">0<", ">256<", "from 0 to 255")
	spoil(t, ParseResourceList, ResourceList{bob}, "uri=", "url=", "uri is missing")
	spoil(t, ParseResourceList, ResourceList{bob}, "sip:", "http:", "not a sip")
	spoil(t, ParseConference, partialConference, `"7"`, `"-1"`, "not a number")
	spoil(t, ParseRegroup, creation, "create", "", "<regroup-action> is missing")
	spoil(t, ParseRegroup, creation, "create", "merge", "not one of")
	spoil(t, ParseRegroup, creation, "sip:patch@example.org", "", "<mcptt-regroup-uri> is missing")
	spoil(t, ParseRegroup, creation, "</preconfigured-group>", "</preconfigured-group>sip:x@y", "given twice")
	spoil(t, ParseRegroup, creation, "-Params", "", "must be one")
	spoil(t, ParseFloorRequest, someFloorRequest, "4294967295", "4294967296", "<ssrc>")
	spoil(t, ParseFloorRequest, someFloorRequest, string(alice), "", "<user-id> is missing")
	spoil(t, ParseFloorRequest, someFloorRequest, "</track-info>",
		strings.Repeat("<floor-participant-reference>1</floor-participant-reference>", 62)+"</track-info>", "more than 63")
}

// Part writes the body, which only a client of another make sends.
func (f Filter) Part() Part {
	path := "//pidf:presence/pidf:tuple"
	if f.TupleID != "" {
		quote := `"` // XPath has no escapes
		if strings.Contains(f.TupleID, quote) {
			quote = `'`
		}
		path += "[@id=" + quote + f.TupleID + quote + "]"
	}
	w := xmldoc.NewWriter("filter-set", filterSpace)
	w.Start("ns-bindings").Start("ns-binding").Attr("prefix", "pidf").Attr("urn", pidfSpace).End().End()
	w.Start("filter").Attr("id", "tuple").Start("what").Leaf("include", path)
	return Part{Type: SimpleFilter, Data: w.Bytes()}
}
