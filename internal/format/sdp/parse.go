package sdp

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/media"
)

// Limits on what is read.
const (
	maxSize       = 64 << 10
	maxMediaLines = 16
	maxToken      = 64 // bytes in a media type, protocol or format, which a Layout keeps
)

// section is the session's part of a description, or one media line's.
type section struct {
	line       Line
	port       uint16
	formats    []string
	host       string
	attributes []attribute
}

// An attribute is the text of an a= line, cut at its colon.
type attribute struct{ key, value string }

// staticCodecs need no rtpmap (RFC 3551 6).
var staticCodecs = map[uint8]string{0: "PCMU", 3: "GSM", 4: "G723", 8: "PCMA", 9: "G722", 13: "CN", 15: "G728", 18: "G729"}

// Parse reads an offer or an answer. It takes the first RTP audio line and the first MCPTT line that
// are not refused. With no such line the stream's address is zero, which is no error. A host name is
// not looked up: it reads as the unspecified address. An optional value that makes no sense is ignored.
func Parse(body []byte) (d media.Description, layout Layout, err error) {
	sections, err := split(body)
	if err != nil {
		return media.Description{}, nil, fmt.Errorf("SDP: %w", err)
	}
	session, streams := sections[0], sections[1:]
	for _, m := range streams {
		layout = append(layout, m.line)
	}
	for i, m := range streams {
		line := &layout[i]
		stream := line.usableAs()
		if stream == "" || m.port == 0 || layout.has(stream) {
			continue
		}
		connection := cmp.Or(m.host, session.host)
		if connection == "" {
			return media.Description{}, nil, fmt.Errorf("SDP: the %s stream has no c= line", stream)
		}
		host, literal := address(connection)
		addr := netip.AddrPortFrom(host, m.port)
		if stream == Floor {
			*line = floorLine
			d.Floor, d.FloorParams = addr, floorParams(m.attributes)
			continue
		}
		line.Stream, line.Proto = Audio, strings.ToUpper(line.Proto)
		d.Audio, d.RTCP, d.Secure = addr, portAfter(addr), strings.HasPrefix(line.Proto, profileSAVP)
		d.Codecs = codecs(m)
		for _, a := range slices.Concat(session.attributes, m.attributes) {
			audioAttribute(&d, strings.ToLower(a.key), a.value)
		}
		if literal && host.IsUnspecified() { // the old way to hold (RFC 3264 8.4)
			d.Direction = withoutReceiving(d.Direction)
		}
	}
	return d, layout, nil
}

// split returns the session's section, and then those of the media lines. It takes what clients send
// and pion/sdp does not: lines in any order, a last one with no end, and "udp" in lower case.
func split(body []byte) ([]section, error) {
	if len(body) > maxSize {
		return nil, fmt.Errorf("longer than %d bytes", maxSize)
	}
	rest := strings.Trim(string(body), "\ufeff\x00 \t\r\n")
	if !strings.HasPrefix(rest, "v=0") {
		return nil, errors.New("does not begin with v=0")
	}
	sections := make([]section, 1, 3)
	number := 0
	for line := range strings.Lines(rest) {
		number++
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		if len(line) < 2 || line[1] != '=' || strings.ContainsAny(line, "\r\x00") {
			return nil, fmt.Errorf("line %d is not of the form x=value", number)
		}
		current, value := &sections[len(sections)-1], strings.TrimSpace(line[2:])
		switch line[0] {
		case 'm':
			if len(sections) > maxMediaLines {
				return nil, fmt.Errorf("more than %d media lines", maxMediaLines)
			}
			s, err := mediaLine(value)
			if err != nil {
				return nil, fmt.Errorf("line %d: %w", number, err)
			}
			sections = append(sections, s)
		case 'c':
			fields := strings.Fields(value)
			if len(fields) != 3 {
				return nil, fmt.Errorf("line %d: c= needs a network type, an address type and an address", number)
			}
			current.host = fields[2]
		case 'a':
			key, value, _ := strings.Cut(value, ":")
			current.attributes = append(current.attributes, attribute{key, strings.TrimSpace(value)})
		}
	}
	return sections, nil
}

func mediaLine(value string) (section, error) {
	fields := strings.Fields(value)
	if len(fields) < 4 {
		return section{}, errors.New("m= needs a media type, a port, a protocol and a format")
	}
	if slices.ContainsFunc(fields, func(f string) bool { return len(f) > maxToken }) {
		return section{}, fmt.Errorf("m= has a field longer than %d bytes", maxToken)
	}
	first, _, _ := strings.Cut(fields[1], "/")
	port, err := strconv.ParseUint(first, 10, 16)
	if err != nil {
		return section{}, fmt.Errorf("%q is not a port", first)
	}
	line := Line{Media: strings.Clone(fields[0]), Proto: strings.Clone(fields[2]), Format: strings.Clone(fields[3])}
	return section{line: line, port: uint16(port), formats: fields[3:]}, nil
}

func (l Line) usableAs() Stream {
	profile := strings.TrimSuffix(strings.ToUpper(l.Proto), "F")
	switch {
	case strings.EqualFold(l.Media, "audio") && (profile == profileAVP || profile == profileSAVP):
		return Audio
	case strings.EqualFold(l.Media, floorLine.Media) && strings.EqualFold(l.Proto, floorLine.Proto) &&
		strings.EqualFold(l.Format, floorLine.Format):
		return Floor
	}
	return ""
}

func address(s string) (host netip.Addr, literal bool) {
	s, _, _ = strings.Cut(s, "/")
	host, err := netip.ParseAddr(strings.Trim(s, "[]"))
	if err != nil {
		return netip.IPv4Unspecified(), false
	}
	return host.WithZone("").Unmap(), true
}

func withoutReceiving(d media.Direction) media.Direction {
	if d.Sends() {
		return media.SendOnly
	}
	return media.Inactive
}

// audioAttribute reads one attribute. Strings are copied, lest a call keep the whole body alive.
func audioAttribute(d *media.Description, key, value string) {
	switch key {
	case sendRecv:
		d.Direction = media.SendRecv
	case string(media.SendOnly), string(media.RecvOnly), string(media.Inactive):
		d.Direction = media.Direction(strings.Clone(key))
	case "ptime":
		d.PTime = int(number(value, math.MaxUint16))
	case "maxptime":
		d.MaxPTime = int(number(value, math.MaxUint16))
	case "rtcp-mux":
		d.RTCPMux = true
	case "rtcp": // RFC 3605
		fields, host := strings.Fields(value), d.Audio.Addr()
		if len(fields) == 4 {
			host, _ = address(fields[3])
		}
		if port := number(firstWord(value), math.MaxUint16); port != 0 {
			d.RTCP = netip.AddrPortFrom(host, uint16(port))
		}
	case "ssrc":
		d.SSRC = cmp.Or(d.SSRC, number(firstWord(value), math.MaxUint32))
	case "key-mgmt":
		d.KeyMgmt = strings.Clone(value)
	}
}

// codecs lists the formats of m that have a name. Numbers 64 to 95 are left out, as their packets
// cannot be told from RTCP (RFC 5761 4).
func codecs(m section) []media.Codec {
	var list []media.Codec
	var seen [128]bool
	for _, format := range m.formats {
		n, err := strconv.ParseUint(format, 10, 7)
		if err != nil || seen[n] || n >= 64 && n <= 95 {
			continue
		}
		seen[n] = true
		c := media.Codec{PayloadType: uint8(n), Name: staticCodecs[uint8(n)], ClockRate: 8000}
		if rtpmap := formatAttribute(m.attributes, "rtpmap", format); rtpmap != "" {
			name, rest, _ := strings.Cut(firstWord(rtpmap), "/")
			rate, channels, _ := strings.Cut(rest, "/")
			c.Name, c.ClockRate = strings.Clone(name), int(number(rate, math.MaxInt32))
			if n := number(channels, math.MaxUint8); n > 1 {
				c.Channels = int(n)
			}
		}
		c.Fmtp = strings.Clone(formatAttribute(m.attributes, "fmtp", format))
		if c.Name != "" && c.ClockRate > 0 {
			list = append(list, c)
		}
	}
	return list
}

// formatAttribute returns the value of "a=key:format value".
func formatAttribute(attributes []attribute, key, format string) string {
	for _, a := range attributes {
		if strings.EqualFold(a.key, key) && firstWord(a.value) == format {
			return strings.TrimSpace(a.value[len(format):])
		}
	}
	return ""
}

// floorParams takes the words that it knows from every fmtp line, so that a missing or a doubled
// "MCPTT" does no harm.
func floorParams(attributes []attribute) (p media.FloorParams) {
	for _, a := range attributes {
		if !strings.EqualFold(a.key, "fmtp") {
			continue
		}
		words := strings.FieldsFunc(strings.ToLower(a.value), func(r rune) bool { return strings.ContainsRune("; \t,=", r) })
		for i, word := range words {
			var value string
			if i+1 < len(words) {
				value = words[i+1]
			}
			on := value != "0" && value != "false"
			switch word {
			case "mc_queueing", "mc_queuing", "mc_queing":
				p.Queueing = on
			case "mc_priority":
				p.Priority = uint8(number(value, math.MaxUint8))
			case "mc_granted":
				p.Granted = on
			case "mc_implicit_request":
				p.ImplicitRequest = on
			case "mc_ssrc":
				p.SSRC = number(value, math.MaxUint32)
			case "mc_floor_ssrc":
				p.FloorSSRC = number(value, math.MaxUint32)
			}
		}
	}
	return p
}

// number returns zero for anything but a decimal number up to limit.
func number(s string, limit uint64) uint32 {
	n, err := strconv.ParseUint(s, 10, 32)
	if err != nil || n > limit {
		return 0
	}
	return uint32(n)
}

func firstWord(s string) string {
	for word := range strings.FieldsSeq(s) {
		return word
	}
	return ""
}
