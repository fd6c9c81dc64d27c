package scenario

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// none stands for an empty list, and for a fact that is absent.
const none = "none"

// A head says which messages are meant.
type head struct {
	stream stream
	name   string // a pattern; empty for any but 100 Trying and ACK
	method string
}

var (
	methods = strings.Fields("INVITE re-INVITE ACK BYE CANCEL INFO UPDATE PRACK MESSAGE NOTIFY SUBSCRIBE PUBLISH REGISTER OPTIONS")
	status  = regexp.MustCompile(`^[1-6](\d\d|xx)$`)
)

// head reads a method, a status with or without its method, a floor message, or a whole stream.
func (l *line) head() head {
	if t, ok := lookUp(l, floorTypes); ok {
		return head{stream: floorStream, name: t.String()}
	}
	switch word := l.next("a message"); {
	case slices.Contains(methods, word):
		return head{stream: sipStream, name: word}
	case status.MatchString(word):
		h := head{stream: sipStream, name: strings.Replace(word, "xx", "*", 1)}
		if slices.Contains(methods, l.peek()) {
			h.method = strings.TrimPrefix(l.text(), "re-")
		}
		return h
	case word == "ended" || word == "failed":
		return head{stream: clientStream, name: word}
	case slices.Contains([]stream{sipStream, floorStream, speechStream}, stream(word)):
		return head{stream: stream(word)}
	default:
		l.errorf("%q is not a SIP method, a status, a floor message such as Floor Idle, or one of SIP, floor, speech, ended and failed", word)
		return head{}
	}
}

// matches passes over a server's probes and their answers, unless the head names OPTIONS.
func (h head) matches(s *sighting) bool {
	if s.probe && h.name != "OPTIONS" && h.method != "OPTIONS" {
		return false
	}
	return h.covers(s)
}

// covers is matches with the probes left in.
func (h head) covers(s *sighting) bool {
	if h.name == "" {
		return s.stream == h.stream && s.name != "100" && s.name != "ACK"
	}
	return s.stream == h.stream && glob(h.name, s.name) && (h.method == "" || h.method == s.method)
}

// glob matches without regard to case. A star stands for any text.
func glob(pattern, text string) bool {
	pieces, text := strings.Split(strings.ToLower(pattern), "*"), strings.ToLower(text)
	text, ok := strings.CutPrefix(text, pieces[0])
	if !ok || len(pieces) == 1 {
		return ok && text == ""
	}
	for _, piece := range pieces[1 : len(pieces)-1] {
		if _, text, ok = strings.Cut(text, piece); !ok {
			return false
		}
	}
	return strings.HasSuffix(text, pieces[len(pieces)-1])
}

// A condition is a test of one fact.
type condition struct {
	name, pattern string
	negated       bool
}

type conditions []condition

// conditions reads the rest of the line: "NAME VALUE", "not NAME VALUE", "without NAME,...", and the
// given options. Nil names allow any.
func (l *line) conditions(names []string, isSIP bool, other options) (all conditions) {
	known := func(name string) string {
		switch {
		case isSIP && isHeader(name):
			l.headerName(name)
		case names != nil && !slices.Contains(names, name) && (!isSIP || !strings.HasPrefix(name, "xml:")):
			l.errorf("%q cannot be tested here; there are: %s", name, strings.Join(names, ", "))
		}
		return name
	}
	for len(l.words) > 0 {
		if read, ok := lookUp(l, other); ok {
			read()
		} else if l.accept("without") {
			for name := range strings.SplitSeq(l.next("a name"), ",") {
				all = append(all, condition{name: known(name), pattern: none})
			}
		} else {
			negated := l.accept("not")
			name := known(l.next("a name"))
			all = append(all, condition{name, l.next("the value of " + name), negated})
		}
	}
	return all
}

func (c condition) holds(values []string) bool {
	if c.pattern == none {
		return (len(values) == 0) != c.negated
	}
	normal := func(list string) string {
		if !slices.Contains(unordered, c.name) || strings.Contains(c.pattern, "*") {
			return list
		}
		return strings.Join(slices.Sorted(strings.SplitSeq(list, ",")), ",")
	}
	return slices.ContainsFunc(values, func(v string) bool { return glob(normal(c.pattern), normal(v)) }) != c.negated
}

// mismatch says which conditions do not hold, or returns "".
func (all conditions) mismatch(s *sighting) string {
	var wrong []string
	for _, c := range all {
		switch values := s.values(c.name); {
		case c.holds(values):
		case len(values) == 0:
			wrong = append(wrong, "it has no "+c.name)
		default:
			wrong = append(wrong, fmt.Sprintf("its %s is %.1500s", c.name, strings.Join(values, " | ")))
		}
	}
	return strings.Join(wrong, ", and ")
}
