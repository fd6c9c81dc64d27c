package ladder

import (
	"fmt"
	"strings"

	"github.com/pion/rtp"

	"github.com/isfocus/mcptt/floor"
)

// speech is the head of an RTP packet that has a payload.
const speech = "RTP"

// A Summary is one line about a packet.
type Summary struct {
	Head   string // such as "INVITE", "403 Forbidden" or "Floor Granted"
	Detail string
	Urgent bool // it tells of an emergency, an imminent peril or an alert

	routine bool
}

// String returns the line.
func (s Summary) String() string { return strings.TrimSpace(s.Head + " " + s.Detail) }

// Summarise describes one packet, whatever its bytes are.
func Summarise(p Packet) Summary {
	var s Summary
	switch p.kind() {
	case Note:
		s.Head = string(p.Data)
	case SIP:
		s = summariseSIP(p.Data)
	case Floor, RTCP:
		s = summariseFloor(p.Data)
	default:
		s = summariseRTP(p.Data)
	}
	s.Head, s.Detail = clean(s.Head), clean(s.Detail)
	return s
}

// kind goes by the bytes for media, as RTCP may share a port with either of the others (RFC 5761 4).
func (p Packet) kind() Kind {
	d := p.Data
	switch {
	case p.Kind == Note || p.Kind == SIP:
		return p.Kind
	case len(d) < 2 || d[0]>>6 != 2:
		if p.Kind == "" {
			return SIP
		}
		return p.Kind
	case d[1] < 192 || d[1] > 223:
		return RTP
	}
	if messages, err := floor.Parse(d); err == nil && len(messages) == 0 {
		return RTCP
	}
	return Floor
}

func unreadable(data []byte) Summary {
	return Summary{Head: "unreadable", Detail: fmt.Sprintf("%d bytes", len(data))}
}

func summariseRTP(data []byte) Summary {
	var h rtp.Header
	size, err := h.Unmarshal(data)
	switch {
	case err != nil || h.Version != 2:
		return unreadable(data)
	case size == len(data):
		return Summary{Head: "RTP keep-alive", routine: true}
	}
	return Summary{Head: speech, Detail: fmt.Sprintf("%d bytes", len(data)-size)}
}

// addIf adds a phrase to the detail.
func (s *Summary) addIf(wanted bool, phrase string) {
	if !wanted {
		return
	}
	if s.Detail != "" {
		s.Detail += ", "
	}
	s.Detail += strings.TrimSpace(phrase)
}

// add adds a value after its label, unless the value is empty.
func (s *Summary) add(label, value string) { s.addIf(value != "", label+" "+value) }

// short returns the user part of an identity.
func short[T ~string](id T) string {
	user, _, _ := strings.Cut(string(id), "@")
	return user[strings.IndexByte(user, ':')+1:]
}

// several lists the first few identities.
func several[T ~string](ids []T) string {
	const shown = 4
	var names []string
	for _, id := range ids[:min(len(ids), shown)] {
		names = append(names, short(id))
	}
	if len(ids) > shown {
		names = append(names, fmt.Sprintf("and %d more", len(ids)-shown))
	}
	return strings.Join(names, " ")
}
