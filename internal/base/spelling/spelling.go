// Package spelling keeps the ways in which a request has written its identities. A host's directory may be
// keyed by one of those, and a MIKEY UID may be hashed from one.
package spelling

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/isfocus/mcptt/internal/base/identity"
)

const (
	maxNoted     = 256 // identities of one request
	maxSpellings = 4   // of one identity
)

// noted holds the spellings in one request that differ from their identities.
type noted struct {
	mu   sync.Mutex
	byID map[string][]string // only ever added to
}

type notedKey struct{}

// NewContext returns a context for one request, in which Note keeps what Of returns.
func NewContext(ctx context.Context) context.Context {
	return context.WithValue(ctx, notedKey{}, new(noted))
}

// Note keeps the way in which a request has written a URI.
func Note(ctx context.Context, text string) {
	n, ok := ctx.Value(notedKey{}).(*noted)
	if !ok {
		return
	}
	spelling := identity.Spelling(text)
	id := identity.Canonical(spelling)
	if spelling == id {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	known := n.byID[id]
	if len(known) == maxSpellings || known == nil && len(n.byID) == maxNoted || slices.Contains(known, spelling) {
		return
	}
	if n.byID == nil {
		n.byID = map[string][]string{}
	}
	n.byID[id] = append(known, spelling)
}

// NoteAll notes each URI in a header's value or an XML body.
func NoteAll(ctx context.Context, text []byte) {
	for word := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r <= ' ' || r == '<' || r == '>' || r == '"' }) {
		if scheme, _, _ := bytes.Cut(word, []byte(":")); len(scheme) == len("sip") || len(scheme) == len("sips") {
			Note(ctx, strings.ReplaceAll(string(word), "&amp;", "&"))
		}
	}
}

// Of returns the other ways to write an identity that are worth a try: those of the request, and the readable one.
func Of[T ~string](ctx context.Context, id T) (all []string) {
	if n, ok := ctx.Value(notedKey{}).(*noted); ok {
		n.mu.Lock()
		defer n.mu.Unlock()
		all = slices.Clone(n.byID[string(id)])
	}
	if readable := identity.Readable(string(id)); readable != string(id) && !slices.Contains(all, readable) {
		all = append(all, readable)
	}
	return all
}
