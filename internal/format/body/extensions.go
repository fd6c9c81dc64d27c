package body

import (
	"slices"
	"strings"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

// MaxExtensions is the most bytes that the unmodelled content of one body may take when written.
const MaxExtensions = 16 << 10

// Extensions is the content of a body that its type does not model, kept so that the body can be
// passed on. It is opaque, survives encoding/json, and is shared between copies and never changed.
//
// It never brings in an element with a modelled name, in whatever namespace, case or depth: a
// receiver that goes by local names could take that for something that we vouch for.
type Extensions map[string][]*xmldoc.Element // by the place where it is written

// A place is an element that ends, as all 3GPP types do, with foreign elements and then <anyExt>.
type place struct{ foreign, anyExt string }

func newPlace(name string) place { return place{name, name + "/anyExt"} }

var (
	inRoot   = newPlace("root")
	inParams = newPlace("params")
)

// reserved is the set of modelled names of one kind of body, in lower case.
type reserved map[string]bool

func reserve(names ...string) reserved {
	set := reserved{}
	for _, name := range names {
		set[strings.ToLower(name)] = true
	}
	return set
}

func (names reserved) occursIn(e *xmldoc.Element) bool {
	return e.Find(func(e *xmldoc.Element) bool { return names[strings.ToLower(e.Name)] }) != nil
}

// A keeper gathers the Extensions of one body.
type keeper struct {
	*reader
	own   []string // the namespaces that count as the body's own
	names reserved
	kept  Extensions // nil until something is kept
	size  int        // of all that is kept, when written
}

func (k *keeper) owns(e *xmldoc.Element) bool { return e.Is(e.Name, k.own...) }

// keepRest keeps the children of parent that are not modelled. Those of our own namespace move into
// <anyExt>, the only place where the schema lets them be.
func (k *keeper) keepRest(at place, parent *xmldoc.Element, except ...string) {
	for _, e := range parent.Children {
		switch {
		case !k.owns(e):
			k.keep(at.foreign, e)
		case e.Name == "anyExt":
			for _, c := range e.Children {
				k.keep(at.anyExt, c)
			}
		case !slices.Contains(except, e.Name):
			k.keep(at.anyExt, e)
		}
	}
}

func (k *keeper) keep(where string, e *xmldoc.Element) {
	if k.err != nil || k.names.occursIn(e) {
		return
	}
	kept := e.Detach(k.own...)
	k.size += kept.Size()
	if k.size > MaxExtensions {
		k.fail(e, "unknown elements take more than %d bytes", MaxExtensions)
		return
	}
	if k.kept == nil {
		k.kept = Extensions{}
	}
	k.kept[where] = append(k.kept[where], kept)
}

// write writes what is kept for one place. The names are checked again, as x may come from a store.
func (x Extensions) write(w *xmldoc.Writer, where string, names reserved) {
	for _, e := range x[where] {
		if !names.occursIn(e) {
			w.Element(e)
		}
	}
}

// end finishes the open element with what is kept for it.
func (x Extensions) end(w *xmldoc.Writer, at place, names reserved) {
	x.write(w, at.foreign, names)
	if len(x[at.anyExt]) > 0 {
		x.write(w.Start("anyExt"), at.anyExt, names)
		w.End()
	}
	w.End()
}
