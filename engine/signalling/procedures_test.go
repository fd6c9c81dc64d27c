package signalling

import (
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
)

// A procedure that reaches a group's session on the wrong node would misroute only in a cluster.
func TestEachRequestHasOneProcedure(t *testing.T) {
	const fire = calls.ID("sip:fire@example.org")
	alert, location := body.Info{RequestURI: fire, Alert: body.True}, body.Part{Type: body.MCPTTLocation}
	for name, c := range map[string]struct {
		method sip.RequestMethod
		event  string
		info   body.Info
		part   body.Part
		owner  calls.ID
		urgent bool
	}{
		"group call":            {method: sip.INVITE, info: body.Info{RequestURI: fire, SessionType: "chat"}, owner: fire, urgent: true},
		"private call":          {method: sip.INVITE, info: body.Info{RequestURI: fire, SessionType: "private"}, urgent: true},
		"unknown kind of call":  {method: sip.INVITE, info: body.Info{RequestURI: fire, SessionType: "adhoc"}, urgent: true},
		"alert with a location": {method: sip.MESSAGE, info: alert, part: location, owner: fire, urgent: true},
		"location alone":        {method: sip.MESSAGE, info: body.Info{RequestURI: fire}, part: location},
		"regroup with an alert": {method: sip.MESSAGE, info: alert, part: body.Part{Type: body.MCPTTRegroup}},
		"conference":            {method: sip.SUBSCRIBE, event: "conference", info: body.Info{RequestURI: fire, SessionType: "private"}, owner: fire},
		"affiliations":          {method: sip.SUBSCRIBE, event: "presence", info: body.Info{RequestURI: fire}},
		"unknown event package": {method: sip.PUBLISH, event: "conference", info: body.Info{RequestURI: fire}},
	} {
		req := sip.NewRequest(c.method, sip.Uri{Scheme: "sip", User: "mcptt", Host: "example.org"})
		req.AppendHeader(sip.NewHeader("Event", c.event))
		s := &Server{procedures: procedures(), config: Config{Identities: Identities{Participating: "sip:mcptt@example.org"}}}
		r := &request{Server: s, req: req, info: c.info, parts: body.Parts{c.info.Part(), c.part}}
		p := r.classify()
		var owner calls.ID
		if p.owner != nil {
			owner = p.owner(r)
		}
		if p.handle == nil || owner != c.owner || (p.urgentWith != "") != c.urgent {
			t.Errorf("%s: handled %t, at the owner of %q, urgent with %q", name, p.handle != nil, owner, p.urgentWith)
		}
	}
}

func TestEachMethodEndsWithARowForWhatIsLeft(t *testing.T) {
	last := map[sip.RequestMethod]procedure{}
	for _, p := range procedures() {
		if before, ok := last[p.method]; ok && before.event == "" && before.is == nil {
			t.Errorf("a row for %s comes after the one that takes all", p.method)
		}
		if p.is != nil && p.method != sip.MESSAGE {
			t.Errorf("a row for %s looks at bodies that have not been read", p.method)
		}
		last[p.method] = p
	}
	for method, p := range last {
		if p.event != "" || p.is != nil {
			t.Errorf("some %s has no procedure", method)
		}
	}
}
