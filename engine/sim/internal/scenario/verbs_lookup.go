package scenario

import (
	"context"
	"errors"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
)

func init() { commands["lookup of"] = lookupOf }

// lookupOf makes the look-ups of one group fail, or work again.
func lookupOf(l *line) action {
	group := l.id()
	server := l.onServer()(group)
	fails := oneOf(l, "what it does", "fails", "recovers") == "fails"
	return func() error {
		d, ok := server.Engine.Directory.(patchyDirectory)
		if !ok {
			d = patchyDirectory{server.Engine.Directory, map[calls.ID]bool{}}
			server.Engine.Directory = d
		}
		d.failing[group] = fails
		return nil
	}
}

// A patchyDirectory cannot retrieve some group documents.
type patchyDirectory struct {
	engine.Directory
	failing map[calls.ID]bool
}

func (d patchyDirectory) Group(ctx context.Context, id calls.ID) (*calls.GroupDocument, error) {
	if d.failing[id] {
		return nil, errors.New("the directory does not answer for this group")
	}
	return d.Directory.Group(ctx, id)
}
