package world

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/virtual"
)

var (
	errDirectory = errors.New("the directory does not answer")
	errStore     = errors.New("the disk is full")
)

// A store is the engine.Store of one life of a server. Its clock dies with that life.
type store struct {
	server *Server
	clock  *virtual.Clock
}

func (s store) Load(each func(string, []byte) error) error {
	for _, key := range slices.Sorted(maps.Keys(s.server.stored)) {
		if err := each(key, bytes.Clone(s.server.stored[key])); err != nil {
			return err
		}
	}
	return nil
}

func (s store) Write(changes map[string][]byte, done func(error)) {
	changes = maps.Clone(changes)
	s.clock.InOrder(s.server.StoreLatency, func() {
		if err := s.apply(changes); done != nil {
			done(err)
		}
	})
}

func (s store) apply(changes map[string][]byte) error {
	if s.server.StoreFails {
		return errStore
	}
	for key, value := range changes {
		if value == nil {
			delete(s.server.stored, key)
		} else {
			s.server.stored[key] = value
		}
	}
	return nil
}

// A directory is a server's own, but that it can fail.
type directory struct{ server *Server }

func (d directory) Group(ctx context.Context, id calls.ID) (*calls.GroupDocument, error) {
	if d.server.DirectoryFails || d.server.GroupLookupFails {
		return nil, errDirectory
	}
	return d.server.Engine.Directory.Group(ctx, id)
}

func (d directory) Profile(ctx context.Context, id calls.ID) (*calls.Profile, error) {
	if d.server.DirectoryFails {
		return nil, errDirectory
	}
	return d.server.Engine.Directory.Profile(ctx, id)
}

func (d directory) Service(ctx context.Context) (*calls.Service, error) {
	if d.server.DirectoryFails {
		return nil, errDirectory
	}
	return d.server.Engine.Directory.Service(ctx)
}
