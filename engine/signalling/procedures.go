package signalling

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// A procedure is one kind of request from outside a dialog (6.3.1).
type procedure struct {
	// A request is of the first procedure that has its method, its event package if one is given here,
	// and bodies that satisfy is, if that is given. Only a MESSAGE may be told by its bodies.
	method sip.RequestMethod
	event  string
	is     func(*request) bool

	// handle returns the refusal, or nil if it has replied or will.
	handle func(*request) *calls.Refusal
	// owner names the group whose owner must handle the request, in a cluster. Without it any node can.
	owner func(*request) calls.ID
	// urgentWith is an element of the info body. A request that has it, and raises an emergency or an alert,
	// may pass the limits on load. So may one that renews a binding, without which a call would end.
	urgentWith string
	renews     bool
}

// procedures is the one place that tells requests apart. The last row of each method takes what is left.
// It is a function because the handlers use the table in turn, which a variable's initialiser cannot.
func procedures() []procedure {
	type r = *request
	return []procedure{
		{method: sip.INVITE, handle: r.invite, owner: r.calledGroup, urgentWith: "emergency-ind"},
		{method: sip.REGISTER, handle: r.register, renews: true},

		{method: sip.PUBLISH, event: "presence", handle: publishing((*publication).affiliation)},
		{method: sip.PUBLISH, event: "poc-settings", handle: publishing((*publication).settings)},
		{method: sip.PUBLISH, handle: publishing((*publication).unknown)},

		{method: sip.SUBSCRIBE, event: "presence", handle: subscribing(r.subscribePresence)},
		{method: sip.SUBSCRIBE, event: "conference", handle: subscribing(r.subscribeConference), owner: r.namedGroup},
		{method: sip.SUBSCRIBE, handle: subscribing(r.unknownEvent)},

		{method: sip.MESSAGE, is: hasBody(body.MCPTTRegroup), handle: r.regroup},
		{method: sip.MESSAGE, is: r.hasIndications, handle: r.alert, owner: r.namedGroup, urgentWith: "alert-ind"},
		{method: sip.MESSAGE, is: hasBody(body.MCPTTLocation), handle: locating(body.MCPTT)},
		{method: sip.MESSAGE, is: hasBody(body.MCDataLocation), handle: locating(body.MCData)},
		{method: sip.MESSAGE, handle: r.unknownMessage},
	}
}

// acceptedTypes are the bodies that we name in Accept.
var acceptedTypes = []string{
	"multipart/mixed", string(body.SDP), string(body.MCPTTInfo), string(body.MCPTTLocation), string(body.MCPTTRegroup),
	string(body.MCDataInfo), string(body.MCDataLocation), string(body.ResourceLists), string(body.PIDF), string(body.PoCSettings),
}

func hasBody(t body.MediaType) func(*request) bool {
	return func(r *request) bool {
		_, found := r.parts.Find(t)
		return found
	}
}

func (r *request) hasIndications() bool { return indicationsOf(r.info) != (calls.Indications{}) }

func (r *request) namedGroup() calls.ID { return r.info.RequestURI }

func (r *request) unknownEvent() *calls.Refusal { return &calls.Refusal{Status: badEvent} }

func (r *request) unknownMessage() *calls.Refusal {
	if hasBody(body.MCPTTInfo)(r) {
		return notAllowed("a kind of MESSAGE that is not supported")
	}
	return unsupportedBody()
}

// classify returns the request's procedure. It is the zero one for a method that has none.
func (r *request) classify() procedure {
	event, _ := header.Event(r.req)
	for _, p := range r.procedures {
		if p.method == r.req.Method && (p.event == "" || p.event == event) && (p.is == nil || p.is(r)) {
			return p
		}
	}
	return procedure{}
}

// serve runs the request's procedure. The user agent passes on no method that has none.
func (r *request) serve() *calls.Refusal {
	if r.req.Method == sip.MESSAGE {
		if refusal := r.open(); refusal != nil {
			return refusal
		}
	}
	return r.classify().handle(r)
}

// listed returns the distinct values of one column of the table, in order, and without the empty one.
func listed[T comparable](all []procedure, column func(procedure) T) (values []T) {
	var none T
	for _, p := range all {
		if v := column(p); v != none && !slices.Contains(values, v) {
			values = append(values, v)
		}
	}
	return values
}
