package engine_test

import (
	"maps"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/internal/wiring"
)

// records is a store in memory.
type records struct {
	mu    sync.Mutex
	byKey map[string][]byte
}

func (r *records) Load(each func(key string, value []byte) error) error {
	r.mu.Lock()
	all := maps.Clone(r.byKey)
	r.mu.Unlock()
	for key, value := range all {
		if value == nil {
			continue
		}
		if err := each(key, value); err != nil {
			return err
		}
	}
	return nil
}

func (r *records) Write(changes map[string][]byte, done func(error)) {
	r.mu.Lock()
	maps.Copy(r.byKey, changes)
	r.mu.Unlock()
	go done(nil)
}

// resuming is a front end that hears from a client while the dialogs are being restored.
type resuming struct {
	*world
	returned calls.Returned
}

func (r resuming) Resume(calls.LegID, []byte) error {
	(*wiring.Of(r.Engine)).Returned(r.returned)
	return nil
}

func TestAClientThatReturnsDuringARestoreIsInvited(t *testing.T) {
	var config engine.Config
	configure := func(c *engine.Config) {
		c.Store = &records{byKey: map[string][]byte{}}
		config = *c
	}
	inWorld(t, configure, func(t *testing.T, w *world) {
		w.call(groupCall("alice", "fire"), "200")
		for _, l := range w.calls()[0].Legs {
			if l.Party == party("carol") {
				w.Deliver(t.Context(), calls.Ended{Leg: l.ID}, engine.Remote{})
			} else {
				w.Keep(l.ID, func() []byte { return []byte("{}") }, nil)
			}
		}
		equal(t, "the legs after carol has left", len(w.calls()[0].Legs), 2)
		w.Close()

		w.Engine = must(engine.New(config))
		defer w.Close()
		equal(t, "Start", w.Start(resuming{w, calls.Returned{Party: party("carol"), Restarted: true}}), nil)
		synctest.Wait()
		equal(t, "the legs after the restart", len(w.calls()[0].Legs), 3)
	})
}
