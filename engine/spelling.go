package engine

import (
	"context"
	"slices"
	"sync"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/canonical"
	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/internal/base/spelling"
)

// maxSpellings bounds the identities whose spelling in the directory is remembered.
const maxSpellings = 100_000

// speltDirectory serves a host's directory that spells identities otherwise than calls.ParseID, as
// release 1 let it. A document that is not found by its identity is asked for by its known spellings.
type speltDirectory struct {
	Directory

	mu        sync.Mutex
	spellings map[calls.ID]calls.ID // by identity; each is set by a document or a stored key, and never cleared
}

func (d *speltDirectory) Group(ctx context.Context, id calls.ID) (*calls.GroupDocument, error) {
	doc, err := findSpelt(ctx, d, id, d.Directory.Group)
	return canonical.Rewriter{Seen: d.remember}.Group(doc), err
}

func (d *speltDirectory) Profile(ctx context.Context, id calls.ID) (*calls.Profile, error) {
	profile, err := findSpelt(ctx, d, id, d.Directory.Profile)
	return canonical.Rewriter{Seen: d.remember}.Profile(profile), err
}

func findSpelt[T any](ctx context.Context, d *speltDirectory, id calls.ID, get func(context.Context, calls.ID) (*T, error)) (*T, error) {
	doc, err := get(ctx, id)
	if doc != nil || err != nil {
		return doc, err
	}
	others := spelling.Of(ctx, id)
	if known := d.recall(id); known != "" && !slices.Contains(others, known) {
		others = slices.Insert(others, 0, known)
	}
	for _, written := range others {
		doc, err := get(ctx, calls.ID(written))
		if doc != nil {
			d.remember(calls.ID(written))
		}
		if doc != nil || err != nil {
			return doc, err
		}
	}
	return nil, nil
}

func (d *speltDirectory) remember(written calls.ID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if id := identity.Canonical(written); len(d.spellings) < maxSpellings || d.spellings[id] != "" {
		d.spellings[id] = written
	}
}

func (d *speltDirectory) recall(id calls.ID) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return string(d.spellings[id])
}
