package transport

import (
	"cmp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Response starts the response to req (RFC 3261 8.2.6). It copies Via, From, To, Call-ID and CSeq,
// and Record-Route where a dialog may result. It adds no tag. An empty reason is the standard one.
func Response(req *sip.Request, code int, reason string) *sip.Response {
	res := sip.NewResponse(code, cmp.Or(reason, Reason(code)))
	routed := code > 100 && code < 300 && req.Method != sip.REGISTER
	for _, h := range req.Headers() {
		switch {
		case is(h, "From"):
			res.AppendHeader(sip.NewHeader("From", h.Value()))
		case is(h, "To"):
			res.AppendHeader(sip.NewHeader("To", h.Value()))
		case is(h, "Via"), is(h, "Call-ID"), is(h, "CSeq"),
			routed && is(h, "Record-Route"), code == 100 && is(h, "Timestamp"):
			res.AppendHeader(sip.HeaderClone(h))
		}
	}
	return res
}

// WithVias returns a response as it is sent to a copy of its request that has come by another way.
func WithVias(res *sip.Response, req *sip.Request) *sip.Response {
	out := sip.NewResponse(res.StatusCode, res.Reason)
	for _, h := range req.Headers() {
		if is(h, "Via") {
			out.AppendHeader(sip.HeaderClone(h))
		}
	}
	for _, h := range res.Headers() {
		if !is(h, "Via") {
			out.AppendHeader(sip.HeaderClone(h))
		}
	}
	out.SetBody(res.Body())
	return out
}

// undelivered is the reason phrase that tells our own 503 from a peer's.
const undelivered = "Transport Error"

// Undelivered makes the 503 that stands for a transport error (RFC 3261 8.1.3.1).
func Undelivered(req *sip.Request) *sip.Response {
	return Response(req, sip.StatusServiceUnavailable, undelivered)
}

// IsUndelivered reports a response that Undelivered made.
func IsUndelivered(res *sip.Response) bool {
	return res.StatusCode == sip.StatusServiceUnavailable && res.Reason == undelivered
}

// An outline is what a response, a CANCEL or an ACK takes from a request. Few transactions need one
// made, and an outline is much smaller than a request.
type outline struct {
	method    sip.RequestMethod
	recipient sip.Uri
	headers   []sip.Header
}

func outlineOf(req *sip.Request) *outline {
	o := &outline{method: req.Method, recipient: req.Recipient, headers: make([]sip.Header, 0, 5)}
	o.recipient.UriParams = slices.Clone(o.recipient.UriParams)
	for _, h := range req.Headers() {
		if is(h, "Via") || is(h, "From") || is(h, "To") || is(h, "Call-ID") || is(h, "CSeq") || is(h, "Route") || is(h, "Timestamp") {
			o.headers = append(o.headers, h)
		}
	}
	return o
}

func (o *outline) request() *sip.Request {
	req := sip.NewRequest(o.method, o.recipient)
	for _, h := range o.headers {
		req.AppendHeader(h)
	}
	return req
}

// tagged gives the To of a response that is made here a tag, unless it has one (RFC 3261 8.2.6.2).
func tagged(res *sip.Response, tag string) *sip.Response {
	if to := valueOf(res, "To"); tagOf(to) == "" {
		res.ReplaceHeader(sip.NewHeader("To", to+";tag="+tag))
	}
	return res
}

func tagOf(address string) string {
	if _, params := cutUnquoted(address, '>'); params != "" || strings.HasSuffix(address, ">") {
		address = params
	}
	for _, rest := cutUnquoted(address, ';'); rest != ""; {
		var p string
		p, rest = cutUnquoted(rest, ';')
		if name, value, _ := strings.Cut(p, "="); strings.EqualFold(trim(name), "tag") {
			return trim(value)
		}
	}
	return ""
}

// Reason returns the standard phrase for a status code, or that of its class.
func Reason(code int) string { return cmp.Or(reasons[code], reasons[code/100*100]) }

var reasons = map[int]string{
	100: "Trying", 180: "Ringing", 181: "Call Is Being Forwarded", 182: "Queued", 183: "Session Progress",
	200: "OK", 202: "Accepted", 204: "No Notification",
	300: "Multiple Choices", 301: "Moved Permanently", 302: "Moved Temporarily", 305: "Use Proxy",
	380: "Alternative Service",
	400: "Bad Request", 401: "Unauthorized", 402: "Payment Required", 403: "Forbidden", 404: "Not Found",
	405: "Method Not Allowed", 406: "Not Acceptable", 407: "Proxy Authentication Required",
	408: "Request Timeout", 409: "Conflict", 410: "Gone", 412: "Conditional Request Failed",
	413: "Request Entity Too Large", 414: "Request-URI Too Long", 415: "Unsupported Media Type",
	416: "Unsupported URI Scheme", 417: "Unknown Resource-Priority", 420: "Bad Extension",
	421: "Extension Required", 422: "Session Interval Too Small", 423: "Interval Too Brief",
	469: "Bad Info Package", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist",
	482: "Loop Detected", 483: "Too Many Hops", 484: "Address Incomplete", 485: "Ambiguous",
	486: "Busy Here", 487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event",
	491: "Request Pending", 493: "Undecipherable",
	500: "Server Internal Error", 501: "Not Implemented", 502: "Bad Gateway", 503: "Service Unavailable",
	504: "Server Time-out", 505: "Version Not Supported", 513: "Message Too Large", 580: "Precondition Failure",
	600: "Busy Everywhere", 603: "Decline", 604: "Does Not Exist Anywhere", 606: "Not Acceptable",
}
