package location

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

// A Request asks for a report.
type Request struct {
	ID      string
	Refresh bool    `json:",omitzero"` // a stored report will not do
	Content Content `json:",omitzero"`
}

func readRequest(e *xmldoc.Element) (r Request, err error) {
	r.ID, err = takeID(e, "RequestId")
	if err != nil {
		return r, err
	}
	if r.ID == "" {
		return r, errors.New("RequestId is missing")
	}
	if text := takeAttr(e, "refresh"); text != "" {
		r.Refresh, err = xmldoc.ParseBool(text)
		if err != nil {
			return r, fmt.Errorf("refresh: %w", err)
		}
	}
	e.Attrs = nil // the schema allows no others
	if len(e.Children) > 0 {
		r.Content = Content{e}
	}
	return r, nil
}

// Part writes a body that holds the request.
func (r Request) Part(service body.Service) body.Part {
	e := r.Content.edit("Request")
	addAttr(e, "RequestId", r.ID)
	if r.Refresh {
		addAttr(e, "refresh", "true")
	}
	return write(service, e)
}

// A Report says where a client is. The zero Report says that it does not know.
type Report struct {
	ID           string   `json:",omitzero"` // that of the request which it answers
	Emergency    bool     `json:",omitzero"` // its ReportType
	TriggerIDs   []string `json:",omitzero"` // the triggers that caused it
	ReportingURI calls.ID `json:",omitzero"` // whose location it is; from a client, only a claim
	Content      Content  `json:",omitzero"`
}

// NewReport returns a report of a point. The caller fills in the other fields.
func NewReport(at Point) (Report, error) {
	coordinate, err := at.element("CurrentCoordinate")
	if err != nil {
		return Report{}, err
	}
	return Report{Content: Content{node("Report", node("CurrentLocation", coordinate))}}, nil
}

// Point returns the coordinates, if the report has them. It may name only a cell.
func (r Report) Point() (Point, bool) {
	p, ok, _ := readPoint(coordinateOf(r.Content.root)) // Parse has refused a bad one
	return p, ok
}

func coordinateOf(report *xmldoc.Element) *xmldoc.Element {
	return report.Child("CurrentLocation").Child("CurrentCoordinate")
}

// String describes the report without its location.
func (r Report) String() string {
	return fmt.Sprintf("%s report %q from %q, triggers %q", r.reportType(), r.ID, r.ReportingURI, r.TriggerIDs)
}

// LogValue logs String.
func (r Report) LogValue() slog.Value { return slog.StringValue(r.String()) }

func (r Report) reportType() string {
	if r.Emergency {
		return "Emergency"
	}
	return "NonEmergency"
}

func readReport(e *xmldoc.Element) (r Report, err error) {
	id, errID := takeID(e, "ReportID")
	emergency, errType := takeChoice(e, "ReportType", "NonEmergency", "Emergency")
	if err := cmp.Or(errID, errType); err != nil {
		return r, err
	}
	r = Report{ID: id, Emergency: emergency}
	for _, trigger := range e.All(triggerID) {
		if trigger.Text != "" {
			r.TriggerIDs = append(r.TriggerIDs, trigger.Text)
		}
	}
	if text := e.Child(reportingURI).Value(); text != "" {
		r.ReportingURI, err = calls.ParseID(text)
		if err != nil {
			return r, fmt.Errorf("reporting URI: %w", err)
		}
	}
	if _, _, err := readPoint(coordinateOf(e)); err != nil {
		return r, err
	}
	// The server says whose location it passes on, so the content must not, in any disguise.
	e.Children = without(e.Children, func(c *xmldoc.Element) bool { return c.Is(triggerID) })
	prune(e, func(c *xmldoc.Element) bool {
		return strings.EqualFold(c.Name, reportingURI) || strings.EqualFold(c.Name, toMCData[reportingURI]) ||
			strings.EqualFold(c.Name, "Report")
	})
	tidy(e)
	r.Content = Content{e}
	return r, nil
}

// Part writes a body that holds the report.
func (r Report) Part(service body.Service) body.Part {
	e := r.Content.edit("Report")
	if r.ID != "" {
		addAttr(e, "ReportID", r.ID)
	}
	addAttr(e, "ReportType", r.reportType())
	var head []*xmldoc.Element
	for _, id := range r.TriggerIDs {
		head = append(head, leaf(triggerID, id))
	}
	if r.ReportingURI != "" {
		head = append(head, leaf(reportingURI, string(r.ReportingURI)))
	}
	e.Children = append(head, e.Children...)
	return write(service, e)
}
