package scenario

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// facts are what an expectation can test, by name. A name with several values matches by any of them.
type facts map[string][]string

func (f facts) add(name, value string) {
	if value != "" {
		f[name] = append(f[name], value)
	}
}

func (f facts) addNumber(name string, n int) {
	if n != 0 {
		f.add(name, strconv.Itoa(n))
	}
}

func (f facts) addFlag(name string, set bool) {
	if set {
		f.add(name, "true")
	}
}

func addOptional[T any](f facts, name string, p *T) {
	if p != nil {
		f.add(name, fmt.Sprint(*p))
	}
}

// names writes a list of identities in their order.
func names[T ~string](r *Run, ids []T) string {
	short := make([]string, len(ids))
	for i, id := range ids {
		short[i] = r.short(calls.ID(id))
	}
	return strings.Join(short, ",")
}

// String leaves out the facts that are long.
func (f facts) String() string {
	var words []string
	for _, name := range slices.Sorted(maps.Keys(f)) {
		if !slices.Contains([]string{"raw", "body", "sdp", "part", "client-id", "warning-text", "mc_ssrc", "mc_floor_ssrc", "ssrc"}, name) {
			for _, value := range f[name] {
				words = append(words, name, value)
			}
		}
	}
	return NewStep(words...).String()
}

// The names of the facts of each stream. Those of the log are its keys.
var (
	sipNames = slices.Concat(slices.Sorted(maps.Keys(elements)), strings.Fields(`transport from uri raw body part warning warning-text protection
		error service non-acknowledged targets sdp codec direction srtp key-mgmt floor-line mc_queueing mc_priority mc_granted
		mc_implicit_request mc_ssrc mc_floor_ssrc regroup regroup-action like groups users affiliated connected left version partial
		location request-id refresh report-id reporting position triggers scope every minimum`))
	floorNames = strings.Fields(`from in ack-required priority duration cause position queue-priority by may-request user queue-size
		sequence queued-user source acked indicator track track-queueing participant-type talkers purpose queued-users result media-flow ssrc`)
	streamNames = map[stream][]string{
		sipStream: sipNames, floorStream: floorNames, speechStream: {"from", "payload-type"}, clientStream: {"cause", "status"},
		auditStream: {"subject", "recipient", "type", "cause"},
	}
	// unordered are the lists whose order means nothing.
	unordered = strings.Fields(`non-acknowledged targets groups users affiliated connected left talkers queued-users
		participants invited talking raisers alerts`)
)

// headers are those that a scenario may name. A misspelt one would make "without" always true.
var headers = strings.Fields(`Accept Accept-Contact Alert-Info Allow Allow-Events Answer-Mode Call-ID Contact Content-Disposition
	Content-Length Content-Type CSeq Event Expires Feature-Caps From Info-Package Max-Forwards Min-Expires Min-SE P-Answer-State Path
	P-Asserted-Identity P-Asserted-Service P-Preferred-Identity P-Preferred-Service Priv-Answer-Mode Privacy Reason Record-Route
	Recv-Info Referred-By Reject-Contact Require Resource-Priority Retry-After Route RSeq Server Session-Expires SIP-ETag
	SIP-If-Match Subject Subscription-State Supported To Traceparent Unsupported User-Agent Via Warning`)

func (l *line) headerName(name string) string {
	if !strings.HasPrefix(name, "X-") && !slices.ContainsFunc(headers, func(h string) bool { return strings.EqualFold(h, name) }) {
		l.errorf("%q is not a header that scenarios know, nor does it start with X-", name)
	}
	return name
}

func isHeader(name string) bool { return name != "" && name[0] >= 'A' && name[0] <= 'Z' }

// values returns a fact, a header, or with "xml:NAME" or "xml:NAME@ATTRIBUTE" an element of any body.
func (s *sighting) values(name string) (values []string) {
	path, isXML := strings.CutPrefix(name, "xml:")
	switch {
	case s.sip != nil && isHeader(name):
		for _, h := range s.sip.Fields {
			if header.Is(h, name) {
				values = append(values, h.Value())
			}
		}
		if list := header.List(s.sip, name); len(list) > len(values) {
			values = append(values, list...)
		}
	case s.sip != nil && isXML:
		for _, part := range s.sip.Parts {
			if root, err := xmldoc.Parse(part.Data, body.MaxSize); err == nil {
				values = append(values, xmlValues(root, path)...)
			}
		}
	default:
		values = s.facts[name]
	}
	return values
}

func xmlValues(root *xmldoc.Element, path string) (values []string) {
	name, attribute, _ := strings.Cut(path, "@")
	root.Walk(func(e *xmldoc.Element) {
		switch {
		case e.Name != name:
		case attribute == "" && len(e.Children) == 1: // such as <mcpttURI>
			values = append(values, e.Children[0].Text)
		case attribute == "":
			values = append(values, e.Text)
		case e.Attr(attribute) != "":
			values = append(values, e.Attr(attribute))
		}
	})
	return values
}

func (r *Run) sipFacts(m *client.Received) facts {
	f := facts{}
	for name, e := range elements {
		f.add(name, e.get(r, &m.Info))
	}
	f.add("non-acknowledged", names(r, m.Info.NonAcknowledged))
	f.add("targets", names(r, m.Targets))
	for _, code := range m.Warnings() {
		f.addNumber("warning", code)
	}
	for _, w := range header.Warnings(m) {
		f.add("warning-text", w.Text)
	}
	for name, p := range protections {
		if name != none && p == m.Protection {
			f.add("protection", name)
		}
	}
	if m.Err != nil {
		f.add("error", m.Err.Error())
	}
	for _, part := range m.Parts {
		f.addPart(part)
	}
	f.addSDP(m)
	r.addLists(f, m)
	r.addLocation(f, m.Location)
	return f
}

func (f facts) addPart(part body.Part) {
	f.add("body", string(part.Data))
	f.add("part", string(part.Type))
	for name, kind := range partTypes {
		if kind == part.Type {
			f.add("part", name)
		}
	}
	switch part.Type {
	case body.SDP:
		for text := range strings.Lines(string(part.Data)) {
			f.add("sdp", strings.TrimSpace(text))
		}
	case body.MCDataInfo, body.MCDataLocation:
		f["service"] = []string{"mcdata"}
	case body.MCPTTLocation:
		f["service"] = []string{"mcptt"}
	}
}

func (f facts) addSDP(m *client.Received) {
	d := m.SDP
	if d == nil {
		return
	}
	for _, c := range d.Codecs {
		f.add("codec", c.Name)
	}
	f.add("direction", cmp.Or(string(d.Direction), "sendrecv"))
	f.add("key-mgmt", d.KeyMgmt)
	f.addFlag("srtp", d.Secure)
	f.addFlag("floor-line", d.Floor.IsValid())
	f.addFlag("mc_queueing", d.FloorParams.Queueing)
	f.addFlag("mc_granted", d.FloorParams.Granted)
	f.addFlag("mc_implicit_request", d.FloorParams.ImplicitRequest)
	f.addNumber("mc_priority", int(d.FloorParams.Priority))
	f.addNumber("mc_ssrc", int(d.FloorParams.SSRC))
	f.addNumber("mc_floor_ssrc", int(d.FloorParams.FloorSSRC))
}

func (r *Run) addLists(f facts, m *client.Received) {
	if g := m.Regroup; g != nil {
		f.add("regroup", r.short(g.ID))
		f.add("regroup-action", string(g.Action))
		f.add("like", r.short(g.Preconfigured))
		f.add("groups", names(r, g.Groups))
		f.add("users", names(r, g.Users))
	}
	if p := m.Presence; p != nil {
		var affiliated []calls.ID
		for _, tuple := range p.Tuples {
			for _, a := range tuple.Affiliations {
				if a.Status == body.Affiliated || a.Status == "" {
					affiliated = append(affiliated, cmp.Or(a.Group, calls.ID(tuple.ID)))
				}
			}
		}
		f.add("affiliated", names(r, affiliated))
	}
	if c := m.Conference; c != nil {
		var connected, left []calls.ID
		for _, u := range c.Users {
			if u.Deleted {
				left = append(left, u.ID)
			} else if slices.ContainsFunc(u.Endpoints, func(e body.Endpoint) bool { return e.Status == body.Connected }) {
				connected = append(connected, u.ID)
			}
		}
		f.add("connected", names(r, connected))
		f.add("left", names(r, left))
		f.add("version", fmt.Sprint(c.Version))
		f.addFlag("partial", c.Partial)
	}
}

func (r *Run) addLocation(f facts, info location.Info) {
	if request := info.Request; request != nil {
		f.add("location", "request")
		f.add("request-id", request.ID)
		f.addFlag("refresh", request.Refresh)
	}
	if report := info.Report; report != nil {
		f.add("location", "report")
		f.add("report-id", report.ID)
		f.add("reporting", r.short(report.ReportingURI))
		f.add("triggers", strings.Join(report.TriggerIDs, ","))
		if at, ok := report.Point(); ok {
			round := func(degrees float64) float64 { return math.Round(degrees*1000) / 1000 }
			f.add("position", fmt.Sprintf("%g,%g", round(at.Latitude), round(at.Longitude)))
		}
	}
	if c := info.Configuration; c != nil {
		f.add("location", "configuration")
		f.add("scope", c.Scope.String())
		f.add("triggers", strings.Join(c.TriggerIDs(), ","))
		f.add("minimum", c.MinimumInterval(false).String())
		if p, ok := c.Periodic(false); ok {
			f.add("every", p.Every.String())
		}
	}
}

func (r *Run) floorSighting(m floor.Message) sighting {
	f := facts{}
	f.add("ssrc", fmt.Sprint(m.SSRC))
	f.addFlag("ack-required", m.AckRequired)
	f.add("by", r.short(calls.ID(m.GrantedParty)))
	f.add("user", r.short(calls.ID(m.User)))
	f.add("queued-user", r.short(calls.ID(m.QueuedUser)))
	f.add("talkers", names(r, m.GrantedUsers))
	f.add("queued-users", names(r, m.QueuedUsers))
	addOptional(f, "priority", m.Priority)
	addOptional(f, "may-request", m.MayRequest)
	addOptional(f, "queue-size", m.QueueSize)
	addOptional(f, "sequence", m.Sequence)
	addOptional(f, "source", m.Source)
	addOptional(f, "acked", m.Acked)
	addOptional(f, "purpose", m.Purpose)
	addOptional(f, "result", m.Result)
	addOptional(f, "media-flow", m.MediaFlow)
	if m.Duration != nil {
		f.add("duration", fmt.Sprint(*m.Duration, "s"))
	}
	if m.Reject != nil {
		f.add("cause", fmt.Sprint(m.Reject.Cause))
	}
	if m.Queue != nil {
		f.add("position", fmt.Sprint(m.Queue.Position))
		f.add("queue-priority", fmt.Sprint(m.Queue.Priority))
	}
	if m.Track != nil {
		f.add("track", strings.ReplaceAll(strings.Trim(fmt.Sprint(m.Track.References), "[]"), " ", ","))
		f.addFlag("track-queueing", m.Track.Queueing)
		f.add("participant-type", m.Track.ParticipantType)
	}
	for _, name := range slices.Sorted(maps.Keys(indicators)) {
		if m.Indicator&indicators[name] != 0 {
			f.add("indicator", name)
		}
	}
	return sighting{stream: floorStream, name: m.Type.String(), facts: f}
}
