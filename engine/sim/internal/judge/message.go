package judge

import (
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/calls"
)

// A message is SIP as the simulator's parties write it. It is searched, and not parsed: that is
// many times cheaper, and shares no fault with the server's parsers.
type message struct {
	head, body   string
	method       string // of the CSeq
	status       int    // zero in a request
	callID, cseq string
}

func read(data []byte) *message {
	m := new(message)
	m.head, m.body, _ = strings.Cut(string(data), "\r\n\r\n")
	m.callID, m.cseq = m.header("Call-ID"), m.header("CSeq")
	_, m.method, _ = strings.Cut(m.cseq, " ")
	if strings.HasPrefix(m.head, "SIP/2.0 ") {
		m.status, _ = strconv.Atoi(between(m.head, " ", " "))
	}
	return m
}

// between returns what follows the first before, up to the next after.
func between(text, before, after string) string {
	_, text, _ = strings.Cut(text, before)
	text, _, _ = strings.Cut(text, after)
	return text
}

// withoutParameters returns a session identity as it is by any transport.
func withoutParameters(uri string) string { return between(uri, "", ";") }

func tagOf(address string) string { return between(address, ";tag=", ";") }

func (m *message) header(name string) string { return between(m.head, "\n"+name+": ", "\r") }

func (m *message) has(text string) bool { return strings.Contains(m.body, text) }

func (m *message) initial() bool { return !strings.Contains(m.header("To"), ";tag=") }

func (m *message) branch() string { return between(m.header("Via"), ";branch=", ";") }

func (m *message) contact() string { return between(m.header("Contact"), "<", ">") }

// binding returns the parameters of one of the Contacts in a registrar's response.
func (m *message) binding(contact string) string {
	params, _, _ := strings.Cut(between(m.head, "<"+contact+">", "\r"), ", <")
	return params
}

func (m *message) warns(code string) bool { return strings.Contains(m.head, ` "`+code+" ") }

// element returns the text of an XML element, or of the one that it wraps.
func (m *message) element(name string) string {
	text := between(m.body, "<"+name, "</")
	return text[strings.LastIndexByte(text, '>')+1:]
}

func (m *message) id(name string) calls.ID { return calls.ID(m.element(name)) }

// ids returns every identity that stands between two texts.
func (m *message) ids(before, after string) (all []calls.ID) {
	for _, rest := range strings.Split(m.body, before)[1:] {
		all = append(all, calls.ID(between(rest, "", after)))
	}
	return all
}

// booleans reads an indication. Any other text gives the zero one, calls.Absent.
var booleans = map[string]calls.Indication{"true": calls.True, "false": calls.False}

func (m *message) indications() calls.Indications {
	if !m.has("-ind") {
		return calls.Indications{}
	}
	indication := func(name string) calls.Indication { return booleans[m.element(name+" ")] }
	return calls.Indications{Emergency: indication("emergency-ind"), ImminentPeril: indication("imminentperil-ind"), Alert: indication("alert-ind")}
}

// holds reports SDP that stops the speech in some direction.
func (m *message) holds() bool {
	return m.has("a=inactive") || m.has("a=sendonly") || m.has("a=recvonly")
}

// ports returns those of the SDP's media lines.
func (m *message) ports() (ports []uint16) {
	for _, line := range []string{"\nm=audio ", "\nm=application "} {
		if port, err := strconv.ParseUint(between(m.body, line, " "), 10, 16); err == nil {
			ports = append(ports, uint16(port))
		}
	}
	return ports
}

// after returns the priority that someone who knew of one has after some indications.
func after(known calls.Priority, i calls.Indications) calls.Priority {
	if known == calls.Emergency && i.Emergency == calls.False || known == calls.ImminentPeril && i.ImminentPeril == calls.False {
		known = calls.Normal
	}
	switch {
	case i.Emergency == calls.True:
		return calls.Emergency
	case i.ImminentPeril == calls.True && known == calls.Normal:
		return calls.ImminentPeril
	}
	return known
}
