//go:build interop

package interop

import (
	"regexp"
	"strconv"
	"strings"
)

// A message is a SIP message, as its bytes.
type message string

func (m message) head() string {
	head, _, _ := strings.Cut(string(m), "\r\n\r\n")
	return head
}

func (m message) body() string {
	_, body, _ := strings.Cut(string(m), "\r\n\r\n")
	return body
}

func (m message) startLine() string {
	line, _, _ := strings.Cut(string(m), "\r\n")
	return line
}

// status is 0 for a request.
func (m message) status() int {
	rest, isResponse := strings.CutPrefix(m.startLine(), "SIP/2.0 ")
	if !isResponse {
		return 0
	}
	code, _, _ := strings.Cut(rest, " ")
	status, _ := strconv.Atoi(code)
	return status
}

// method is a request's own, or that of the request which a response answers.
func (m message) method() string {
	_, method, _ := strings.Cut(m.header("CSeq"), " ")
	return method
}

// is tells a request, with status 0, or a response to one.
func is(status int, method string) func(message) bool {
	return func(m message) bool { return m.status() == status && m.method() == method }
}

// header joins the values of all the fields of a name.
func (m message) header(name string) string {
	var values []string
	for line := range strings.Lines(m.head()) {
		if n, value, _ := strings.Cut(line, ":"); strings.EqualFold(n, name) {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return strings.Join(values, ", ")
}

// parts returns each part with its header fields, after a line end that stands for a start line.
// A message with one body is its own part.
func (m message) parts() (parts []message) {
	boundary := find(`boundary="?([^";]+)`, m.header("Content-Type"))
	if boundary == "" {
		if m.body() != "" {
			parts = append(parts, m)
		}
		return parts
	}
	pieces := strings.Split("\r\n"+m.body(), "\r\n--"+boundary)
	for i := 1; i < len(pieces)-1; i++ {
		parts = append(parts, message(pieces[i]))
	}
	return parts
}

// value returns the first text in an XML element of the body.
func (m message) value(element string) string {
	return find(`<`+element+`(?: [^>]*)?>\s*(?:<\w+>)?([^<]*)`, m.body())
}

// has reports an element with content, which may be encrypted.
func (m message) has(element string) bool { return strings.Contains(m.body(), "</"+element+">") }

func (m message) attribute(name string) string { return find(` `+name+`="([^"]*)"`, m.body()) }

// warning returns the MCPTT warning's code.
func (m message) warning() string { return find(`^399 \S+ "(\d+) `, m.header("Warning")) }

// with replaces each old string by the new one after it, and corrects the Content-Length.
func (m message) with(oldnew ...string) message {
	for i := 0; i < len(oldnew); i += 2 {
		m = message(strings.ReplaceAll(string(m), oldnew[i], oldnew[i+1]))
	}
	return m.set("Content-Length", strconv.Itoa(len(m.body())))
}

// set replaces the first field of a name, or adds one.
func (m message) set(name, value string) message {
	head, field := m.head(), "\r\n"+name+": "+value
	if start := strings.Index(head, "\r\n"+name+":"); start < 0 {
		head += field
	} else {
		old, _, _ := strings.Cut(head[start+2:], "\r\n")
		head = head[:start] + field + head[start+2+len(old):]
	}
	return message(head + "\r\n\r\n" + m.body())
}

// carrying replaces the body.
func (m message) carrying(contentType, body string) message {
	return message(m.head()+"\r\n\r\n"+body).set("Content-Type", contentType).with()
}

// carryingParts replaces the body by parts, each given as its type and its content.
func (m message) carryingParts(parts ...[2]string) message {
	var body string
	for _, p := range parts {
		body += "--part\r\nContent-Type: " + p[0] + "\r\n\r\n" + p[1] + "\r\n"
	}
	return m.carrying("multipart/mixed;boundary=part", body+"--part--\r\n")
}

// answering turns a response into one to this request.
func (m message) answering(req message) message {
	to := req.header("To")
	if !strings.Contains(to, ";tag=") {
		to += ";tag=287850253"
	}
	for _, name := range []string{"Via", "From", "Call-ID", "CSeq"} {
		m = m.set(name, req.header(name))
	}
	return m.set("To", to)
}

// find returns the first group of a pattern's first match.
func find(pattern, text string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}
