package location

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

// Both are out of order, and hold elements that we do not model.
const (
	richReport = `<Report reportId="r1" ReportType="Emergency" v:source="gnss"><v:battery>40</v:battery>
		<CurrentLocation><locTimestamp>2030-01-02T03:04:05Z</locTimestamp><CurrentCoordinate>
		<latitude><threebytes>12582912</threebytes></latitude><longitude>12582912</longitude></CurrentCoordinate></CurrentLocation>
		<mcptt-reporting-uri>sip:alice@example.org</mcptt-reporting-uri><TriggerId>t1</TriggerId><TriggerId>t2</TriggerId></Report>`

	richConfiguration = `<Configuration><TriggeringCriteria><McpttSignallingEvent><InitialLogOn TriggerID="a"/></McpttSignallingEvent>
		<PeriodicReport TriggerId="a">60</PeriodicReport><v:jolt/>
		<PlmnChange><EnterSpecificPlmn TriggerId="new">001001</EnterSpecificPlmn><EnterSpecificPlmn>001002</EnterSpecificPlmn></PlmnChange></TriggeringCriteria>
		<NonEmergencyLocationInformation><minimumIntervalLength>10</minimumIntervalLength><ServingEcgi/></NonEmergencyLocationInformation>
		<anyExt><EmergencyTriggeringCriteria><PeriodicReport TriggerId="e">5</PeriodicReport></EmergencyTriggeringCriteria></anyExt></Configuration>`
)

func document(content string) []byte {
	return []byte(`<location-info xmlns="` + mcpttSpace + `" xmlns:v="urn:v">` + content + `</location-info>`)
}

func mustParse(t *testing.T, data []byte) Info {
	t.Helper()
	info, err := Parse(data)
	if err != nil {
		t.Fatalf("%v in %s", err, data)
	}
	return info
}

func configuration(t *testing.T, content string) Configuration {
	t.Helper()
	return *mustParse(t, document(content)).Configuration
}

func expect[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func always(id string) func() string { return func() string { return id } }

func TestRequest(t *testing.T) {
	for _, attrs := range []string{`RequestId="1" refresh="true"`, `RequestID=" 1 " refresh="1" v:RequestId="2"`} {
		expect(t, attrs, *mustParse(t, document("<Request "+attrs+"/>")).Request, Request{ID: "1", Refresh: true})
	}
	part := Request{ID: `"<`}.Part(body.MCData)
	expect(t, "type", part.Type, body.MCDataLocation)
	expect(t, "request", *mustParse(t, part.Data).Request, Request{ID: `"<`})
}

func TestReport(t *testing.T) {
	r := *mustParse(t, document(richReport)).Report
	expect(t, "report", r, Report{"r1", true, []string{"t1", "t2"}, "sip:alice@example.org", r.Content})
	at, _ := r.Point()
	expect(t, "point", at.Degrees(), "-45.00000, -90.00000")
	if _, ok := (Report{}).Point(); ok {
		t.Error("an empty report has a point")
	}
}

func TestReportNamesOnlyWhomWeName(t *testing.T) {
	r := *mustParse(t, document(`<Report><mcdata-reporting-uri>sip:eve@x</mcdata-reporting-uri><v:mcptt-reporting-uri>sip:eve@x</v:mcptt-reporting-uri>
		<CurrentLocation><anyExt><MCPTT-Reporting-URI>sip:eve@x</MCPTT-Reporting-URI></anyExt></CurrentLocation></Report>`)).Report
	r.ReportingURI = "sip:alice@example.org"
	if data := string(r.Part(body.MCPTT).Data); strings.Contains(data, "eve") || !strings.Contains(data, "alice") {
		t.Errorf("got %s", data)
	}
}

func TestStoredAndWrittenInTheOtherService(t *testing.T) {
	info := mustParse(t, document(richReport+richConfiguration))
	var stored Info
	if data, err := json.Marshal(info); err != nil || json.Unmarshal(data, &stored) != nil {
		t.Fatalf("%s: %v", data, err)
	}
	report, config := stored.Report.Part(body.MCData).Data, stored.Configuration.Part(body.MCData).Data
	data := slices.Concat(report, config)
	for _, want := range []string{mcdataSpace, "<mcdata-reporting-uri>", "<McdataSignallingEvent>", `<battery xmlns="urn:v">40<`, "<anyExt><locTimestamp>", "gnss", "<jolt"} {
		if !bytes.Contains(data, []byte(want)) {
			t.Errorf("no %s in %s", want, data)
		}
	}
	if bytes.Contains(bytes.ToLower(data), []byte("mcptt")) {
		t.Errorf("MCPTT is named in %s", data)
	}
	expect(t, "what is read back", Info{Report: mustParse(t, report).Report, Configuration: mustParse(t, config).Configuration}, info)
}

func TestCoordinates(t *testing.T) {
	for p, want := range map[Point][2]uint32{
		{0, 0}: {0, 0}, {45, 90}: {0x400000, 0x400000}, {-45, -90}: {0xC00000, 0xC00000},
		{90, 180}: {0x7FFFFF, 0x800000}, {-90, -180}: {0xFFFFFF, 0x800000}, {51.5007, -0.1246}: {4800213, 16771409},
	} {
		latitude, longitude, _ := p.encode()
		expect(t, p.Degrees(), [2]uint32{latitude, longitude}, want)
		r, err := NewReport(p)
		if err != nil {
			t.Fatal(err)
		}
		got, ok := mustParse(t, r.Part(body.MCPTT).Data).Report.Point()
		if !ok || math.Abs(got.Latitude-p.Latitude) > 90.0/half || math.Abs(math.Remainder(got.Longitude-p.Longitude, 360)) > 360.0/full {
			t.Errorf("%s came back as %s", p.Degrees(), got.Degrees())
		}
	}
	for _, p := range []Point{{90.1, 0}, {0, -180.1}, {math.NaN(), 0}, {0, math.Inf(1)}} {
		if _, err := NewReport(p); err == nil {
			t.Errorf("%s was accepted", p.Degrees())
		}
	}
}

func TestCoordinatesAreNotShown(t *testing.T) {
	at := Point{51.5007, -0.1246}
	r, _ := NewReport(at)
	var out bytes.Buffer
	for _, value := range []any{at, r, &r, r.Content, struct{ r Report }{r}, Configuration{Content: r.Content}} {
		fmt.Fprintf(&out, "%v %+[1]v %#[1]v", value)
		noTime := &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		}}
		slog.New(slog.NewTextHandler(&out, noTime)).Info("", "v", value)
		slog.New(slog.NewJSONHandler(&out, noTime)).Info("", "v", value)
	}
	if s := out.String(); strings.Contains(s, "51.5") || strings.Contains(s, "4800213") {
		t.Errorf("shown in %s", s)
	}
}

func TestTriggerIDs(t *testing.T) {
	c := configuration(t, richConfiguration)
	expect(t, "after", c.WithTriggerIDs(always("new")).TriggerIDs(), []string{"new", "new-2", "a", "new-3", "e"})
	expect(t, "before", c.TriggerIDs(), []string{"new", "", "a", "a", "e"})
	long := NewConfiguration(Full, 0, Periodic{strings.Repeat("x", maxID+1), time.Second})
	expect(t, "too long", long.WithTriggerIDs(always("n")).TriggerIDs(), []string{"n"})
}

func TestIntervals(t *testing.T) {
	made := mustParse(t, NewConfiguration(Update, 0, Periodic{"p", 1500 * time.Millisecond}).Part(body.MCPTT).Data).Configuration
	expect(t, "scope", made.Scope, Update)
	for _, c := range []struct {
		of        Configuration
		emergency bool
		minimum   time.Duration
		periodic  Periodic
	}{
		{Configuration{}, true, 0, Periodic{}},
		{configuration(t, richConfiguration), false, 10 * time.Second, Periodic{"a", time.Minute}},
		{configuration(t, richConfiguration), true, 10 * time.Second, Periodic{"e", 5 * time.Second}},
		{*made, true, time.Second, Periodic{"p", 2 * time.Second}},
	} {
		periodic, ok := c.of.Periodic(c.emergency)
		expect(t, "periodic trigger", periodic, c.periodic)
		expect(t, "its presence", ok, c.periodic.Every > 0)
		expect(t, "minimum", c.of.MinimumInterval(c.emergency), c.minimum)
	}
}

func TestMerge(t *testing.T) {
	stored := configuration(t, richConfiguration).WithTriggerIDs(always("n"))
	before := stored.Part(body.MCPTT)
	update := configuration(t, `<Configuration ConfigScope="Update">
		<NonEmergencyLocationInformation><GeographicalCoordinate/><minimumIntervalLength>3</minimumIntervalLength></NonEmergencyLocationInformation>
		<TriggeringCriteria><PeriodicReport TriggerId="p">30</PeriodicReport><TravelledDistance TriggerId="new">100</TravelledDistance>
		<PlmnChange><EnterSpecificPlmn TriggerId="q">001003</EnterSpecificPlmn></PlmnChange></TriggeringCriteria></Configuration>`)
	merged, err := stored.Merge(update)
	expect(t, "error", err, nil)
	expect(t, "scope", merged.Scope, Full)
	expect(t, "triggers", merged.TriggerIDs(), []string{"n", "q", "p", "new", "n-2", "e"})
	expect(t, "minimum", merged.MinimumInterval(false), 3*time.Second)
	expect(t, "wanted values", len(merged.Content.root.Child(wanted).Children), 3)
	expect(t, "the stored configuration", stored.Part(body.MCPTT), before)

	again, _ := merged.Merge(update)
	expect(t, "the same update twice", again, merged)
	replaced, _ := merged.Merge(Configuration{})
	expect(t, "after Full", replaced, Configuration{})
	first, _ := Configuration{}.Merge(update)
	expect(t, "an update of nothing", first, Configuration{Full, update.Content})
}

func TestUpdatesCannotGrowForEver(t *testing.T) {
	var c Configuration
	var err error
	for i := 0; i < 5 && err == nil; i++ {
		c, err = c.Merge(configuration(t, fmt.Sprintf(`<Configuration ConfigScope="Update"><v:e%d>%s</v:e%[1]d></Configuration>`, i, strings.Repeat("x", 8000))))
	}
	if !errors.Is(err, xmldoc.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

func TestRefusals(t *testing.T) {
	for content, cause := range map[string]string{
		`<v:Report/>`:                            "there is no <Configuration>",
		`<Report/><Report/>`:                     "only one",
		`<Request/>`:                             "location body: line 1: <Request>: RequestId is missing",
		`<Request RequestId="1" refresh="now"/>`: "not true or false",
		`<Report ReportType="Urgent"/>`:          "not NonEmergency or Emergency",
		`<Configuration ConfigScope="Some"/>`:    "not Full or Update",

		`<Report ReportID="` + strings.Repeat("x", maxID+1) + `"/>`:                    "longer than 128",
		`<Report><v:x>` + strings.Repeat("x", MaxReport) + `</v:x></Report>`:           "too large",
		strings.Replace(richReport, "12582912", "16777216", 1):                         "<latitude> is not a number",
		strings.Replace(richReport, "sip:", "", 1):                                     "reporting URI",
		strings.Replace(richReport, "<latitude>", `<latitude type="Encrypted">`, 1):    "encrypted",
		strings.Replace(richConfiguration, ">60<", ">-1<", 1):                          "not a number of seconds",
		strings.Replace(richConfiguration, ">10<", ">"+strings.Repeat("9", 20)+"<", 1): "not a number of seconds",
	} {
		if _, err := Parse(document(content)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.60s: got %v, want %s", content, err, cause)
		}
	}
}

type writable interface{ Part(body.Service) body.Part }

// bodiesOf returns what a body holds, each of which is written as a body of its own.
func bodiesOf(info Info) (all []writable) {
	if info.Configuration != nil {
		all = append(all, info.Configuration)
	}
	if info.Request != nil {
		all = append(all, info.Request)
	}
	if info.Report != nil {
		all = append(all, info.Report)
	}
	return all
}

// FuzzParse holds that what is read can be used, and is written the same after passing through MCData.
func FuzzParse(f *testing.F) {
	f.Add(document(richReport))
	f.Add(document(richConfiguration))
	f.Add(document(`<Request RequestId="1"><LocationFilter/></Request>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		info, err := Parse(data)
		if err != nil || len(data) > 1500 { // a longer one can pass a limit once it is written
			return
		}
		for i, b := range bodiesOf(info) {
			again := bodiesOf(mustParse(t, b.Part(body.MCData).Data))[0]
			expect(t, fmt.Sprint("body ", i), string(again.Part(body.MCPTT).Data), string(b.Part(body.MCPTT).Data))
		}
		if c := info.Configuration; c != nil {
			merged, _ := c.Merge(Configuration{Update, c.Content})
			seen := map[string]bool{"": true}
			for _, id := range merged.WithTriggerIDs(always("n")).TriggerIDs() {
				if seen[id] {
					t.Errorf("trigger ID %q", id)
				}
				seen[id] = true
			}
		}
	})
}
