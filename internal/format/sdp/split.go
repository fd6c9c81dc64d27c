package sdp

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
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
