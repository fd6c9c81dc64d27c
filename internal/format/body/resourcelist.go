package body

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const resourceListsSpace = "urn:ietf:params:xml:ns:resource-lists"

// A ResourceList is the recipients in a resource-lists body (RFC 4826, RFC 5366).
type ResourceList []calls.ID

// ParseResourceList returns the entries of all lists, nested ones too, each identity once. More than
// [MaxEntries] give [ErrTooManyEntries]. References to lists held elsewhere are not followed.
func ParseResourceList(data []byte) (ResourceList, error) {
	return parse("resource-lists", data, readResourceList, "resource-lists")
}

func readResourceList(r *reader, root *xmldoc.Element) ResourceList {
	var entries idList
	var walk func(list *xmldoc.Element)
	walk = func(list *xmldoc.Element) {
		for _, e := range list.Children {
			switch {
			case e.Is("list", resourceListsSpace, root.Space):
				walk(e)
			case e.Is("entry", resourceListsSpace, root.Space):
				entries.add(r, e, r.need(e, "uri", e.Attr("uri")))
			}
		}
	}
	walk(root)
	return entries.ids
}

// Part writes the body, as a recipient list.
func (l ResourceList) Part() Part {
	w := xmldoc.NewWriter("resource-lists", resourceListsSpace).Start("list")
	for _, id := range l {
		w.Start("entry").Attr("uri", string(id)).End()
	}
	return Part{Type: ResourceLists, Disposition: "recipient-list", Data: w.Bytes()}
}
