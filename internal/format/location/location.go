// Package location reads and writes the location-info body of MCPTT (TS 24.379 F.3) and of MCData
// (TS 24.282 D.4).
//
// Requests, reports and configurations belong to neither service: one that was read in MCPTT can be
// stored as JSON and written in MCData, with the elements that this package does not model. They
// are values, which no method changes. Neither fmt nor an error shows a coordinate, nor does slog
// when it is given one of them; their JSON does, so do not log a struct that holds one as JSON.
package location

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	// MaxReport is the most bytes that a report, or a request, may take when written.
	MaxReport = 8 << 10
	// MaxConfiguration is the most bytes that a configuration may take when written, also after merging.
	MaxConfiguration = 32 << 10

	maxID = 128 // bytes in the ID of a request, a report or a trigger

	mcpttSpace  = "urn:3gpp:ns:mcpttLocationInfo:1.0"
	mcdataSpace = "urn:3gpp:ns:mcdataLocationInfo:1.0"
)

// Info is a location-info body. It has at least one of its fields, and seldom more.
type Info struct {
	Configuration *Configuration
	Request       *Request
	Report        *Report
}

// Parse reads a location-info body of either service. Encrypted content gives [body.ErrEncrypted].
func Parse(data []byte) (Info, error) {
	info, err := parse(data)
	if err != nil {
		return Info{}, fmt.Errorf("location body: %w", err)
	}
	return info, nil
}

func parse(data []byte) (info Info, err error) {
	root, err := body.ParseXML(data, "location-info")
	if err != nil {
		return info, err
	}
	own := []string{mcpttSpace, mcdataSpace, root.Space}
	configuration, errConfiguration := only(root, "Configuration", own, MaxConfiguration, readConfiguration)
	request, errRequest := only(root, "Request", own, MaxReport, readRequest)
	report, errReport := only(root, "Report", own, MaxReport, readReport)
	if err := cmp.Or(errConfiguration, errRequest, errReport); err != nil {
		return info, err
	}
	info = Info{configuration, request, report}
	if info == (Info{}) {
		return info, root.Errorf("there is no <Configuration>, <Request> or <Report>")
	}
	return info, nil
}

// only reads the child of root with the name, if there is one. It gives read a tidy copy to keep.
func only[T any](root *xmldoc.Element, name string, own []string, limit int, read func(*xmldoc.Element) (T, error)) (*T, error) {
	all := root.All(name, own...)
	if len(all) == 0 {
		return nil, nil
	}
	if len(all) > 1 {
		return nil, all[1].Errorf("a body may have only one")
	}
	e := all[0].Detach(own...)
	tidy(e)
	if e.Size() > limit {
		return nil, all[0].Errorf("%w: the limit is %d bytes", xmldoc.ErrTooLarge, limit)
	}
	value, err := read(e)
	if err != nil {
		return nil, all[0].Errorf("%w", err)
	}
	return &value, nil
}

// write takes an element that is its own to change.
func write(service body.Service, e *xmldoc.Element) body.Part {
	space := mcpttSpace
	if service == body.MCData {
		space = mcdataSpace
		e.Walk(func(e *xmldoc.Element) { rename(e, toMCData) })
	}
	data := xmldoc.NewWriter("location-info", space).Element(e).Bytes()
	return body.Part{Type: service.LocationType(), Data: data}
}

// takeID is takeAttr for the ID of a request or a report.
func takeID(e *xmldoc.Element, name string) (string, error) {
	id := takeAttr(e, name)
	if len(id) > maxID {
		return "", fmt.Errorf("%s is longer than %d bytes", name, maxID)
	}
	return id, nil
}

// takeChoice is takeAttr for an attribute with two values. It reports whether it has the other one.
func takeChoice(e *xmldoc.Element, name, usual, other string) (bool, error) {
	value := takeAttr(e, name)
	if value != "" && !strings.EqualFold(value, usual) && !strings.EqualFold(value, other) {
		return false, fmt.Errorf("%s is %.40q, not %s or %s", name, value, usual, other)
	}
	return strings.EqualFold(value, other), nil
}
