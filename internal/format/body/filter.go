package body

import (
	"regexp"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const filterSpace = "urn:ietf:params:xml:ns:simple-filter"

// A Filter is the simple-filter body (RFC 4661) with which a SUBSCRIBE to affiliations asks for one
// tuple only (TS 24.379 9.3.2).
type Filter struct {
	TupleID string // "" asks for all
}

var tuplePredicate = regexp.MustCompile(`tuple\s*\[\s*@id\s*=\s*(?:"([^"]*)"|'([^']*)')\s*\]`)

// ParseFilter reads a simple-filter body. It heeds nothing but the tuple that an <include> names.
func ParseFilter(data []byte) (Filter, error) {
	return parse("simple-filter", data, readFilter, "filter-set")
}

func readFilter(r *reader, root *xmldoc.Element) Filter {
	var f Filter
	for _, e := range root.All("filter", filterSpace) {
		if r.indication(e, e.Attr("enabled")) == False || r.indication(e, e.Attr("remove")) == True {
			continue
		}
		for _, include := range e.Child("what").All("include") {
			if m := tuplePredicate.FindStringSubmatch(include.Text); m != nil {
				f.TupleID = agree(r, include, f.TupleID, r.text(include, m[1]+m[2]))
			}
		}
	}
	return f
}
