package signalling

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

const (
	miscellaneousWarning = 399 // RFC 3261 20.43
	maxCause             = 200 // bytes of a cause in a Warning
)

// warn is the Warning header of TS 24.379 4.4.1.
func (s *Server) warn(text string) sip.Header {
	if len(text) > maxCause {
		text = strings.ToValidUTF8(text[:maxCause], "")
	}
	return header.Warning{Code: miscellaneousWarning, Agent: s.config.Domain, Text: text}.Header()
}

// retryAfter is spread over a few seconds, so that those who were refused together do not return together.
func (s *Server) retryAfter() sip.Header {
	return header.New("Retry-After", strconv.Itoa(1+int(s.runtime.IDs.Uint32()%5)))
}

// refusal makes the content of a final response other than 2xx.
func (s *Server) refusal(to contact, r *calls.Refusal) dialog.Content {
	headers := contentHeaders(r.Content)
	switch {
	case hasHeader(r.Content, "Warning"):
	case r.Warning == warning.FunctionNotAllowed:
		headers = append(headers, s.warn(r.Warning.DueTo(warning.Reason(r.Detail))))
	case r.Warning != 0:
		headers = append(headers, s.warn(r.Warning.String()))
	case r.Detail != "":
		headers = append(headers, s.warn(r.Detail))
	}
	switch r.Status {
	case calls.ServerInternalError:
		headers = append(headers, s.retryAfter())
	case unsupportedMediaType:
		headers = append(headers, header.New("Accept", strings.Join(acceptedTypes, ", ")), header.New("Accept-Encoding", "identity")) // RFC 3261 8.2.3
	case badEvent:
		headers = append(headers, header.New("Allow-Events", strings.Join(listed(s.procedures, func(p procedure) string { return p.event }), ", ")))
	}
	if r.Content != nil {
		return s.write(to, headers, contentParts(r.Content)...)
	}
	return s.write(to, headers, indicationsPart(r.Indications))
}

// reply answers a request outside a dialog: with 200 if the refusal is nil. Any goroutine may call it.
func (r *request) reply(refusal *calls.Refusal, headers ...sip.Header) {
	if refusal == nil {
		r.in.Respond(sip.StatusOK, dialog.Content{Headers: headers})
		return
	}
	r.in.Respond(int(refusal.Status), r.refusal(r.from.contact, refusal))
}

// onceStored takes the outcome of a change. It goes on if that took effect and is on disk, and otherwise refuses the request.
func (r *request) onceStored(then func()) func(error) {
	return func(err error) {
		if err == nil {
			then()
			return
		}
		refusal, ok := errors.AsType[*calls.Refusal](err)
		if !ok {
			refusal = &calls.Refusal{Status: calls.ServerInternalError, Detail: "the change could not be stored"}
		}
		r.wired.Refused(refusal)
		r.reply(refusal)
	}
}

// warningsOf returns the MCPTT warning codes of a response.
func warningsOf(res *sip.Response) (codes []warning.Code) {
	for _, w := range header.Warnings(res) {
		digits, _, _ := strings.Cut(w.Text, " ")
		if n, err := strconv.Atoi(digits); err == nil && len(digits) == 3 {
			codes = append(codes, warning.Code(n))
		}
	}
	return codes
}

// refusalOf reads a failure that is to be passed on. A status that speaks of the hop that it came over,
// such as a challenge, a redirection or a timeout, would mislead the next, and becomes 480.
func refusalOf(res *sip.Response, content *calls.Content) *calls.Refusal {
	r := &calls.Refusal{Status: calls.Status(res.StatusCode), Content: content}
	if !slices.Contains([]int{403, 404, 480, 486, 488, 491, 500, 600, 603}, res.StatusCode) {
		r.Status, r.Detail = calls.TemporarilyUnavailable, "the other side answered "+strconv.Itoa(res.StatusCode)
	}
	if codes := warningsOf(res); len(codes) > 0 {
		r.Warning = codes[0]
	}
	return r
}

// afterAll returns a function that takes n outcomes, on any goroutines. With the last, done gets the first failure.
func afterAll[Failure comparable](n int, done func(Failure)) func(Failure) {
	var mu sync.Mutex
	var first Failure
	return func(outcome Failure) {
		mu.Lock()
		n--
		first = cmp.Or(first, outcome)
		last, result := n == 0, first
		mu.Unlock()
		if last {
			done(result)
		}
	}
}
