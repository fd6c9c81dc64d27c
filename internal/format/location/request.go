package location

import (
	"errors"
	"fmt"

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

func (r Request) element() *xmldoc.Element {
	e := r.Content.edit("Request")
	addAttr(e, "RequestId", r.ID)
	if r.Refresh {
		addAttr(e, "refresh", "true")
	}
	return e
}

// Part writes a body that holds the request.
func (r Request) Part(service body.Service) body.Part { return write(service, r.element()) }
