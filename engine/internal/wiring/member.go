package wiring

import (
	"context"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
)

// Member is what a cluster can do to the engine of its node.
type Member interface {
	// SetPeers is called once, before the engine starts.
	SetPeers(Peers)
	// Adopt runs a stored session here, and moves each of its legs with a re-INVITE. It may block.
	Adopt(key string, record []byte) error
	// Disown stops a session and its dialogs, and sends and stores nothing.
	Disown(ctx context.Context, key string) error
	// HandOver is Disown, after a last Write of the session. It declines, and reports false, while a leg
	// is being set up.
	HandOver(ctx context.Context, key string) (bool, error)
	// Holds reports whether a session is here, or a request is on its way to it.
	Holds(key string) bool
	// Summarise reads from a session's record what the other nodes need to know.
	Summarise(record []byte) (stored.Summary, error)
	// LoadUser takes another node's change to a user's record. A nil record forgets the user.
	LoadUser(key string, record []byte) error
	// LoadRegroups replaces the table of regroups with all its records, stored.RemovedKey among them.
	LoadRegroups(records map[string][]byte) error
	// StopListening releases the ambient calls here in which a user is listened to.
	StopListening(user calls.ID, reason calls.ReleaseReason)
}

// Peers is what an engine asks of the rest of its cluster. No method may block, or call the engine.
type Peers interface {
	// Agreed returns why a change to the shared state cannot be agreed on now, or nil.
	Agreed() error
	// InEmergency reports the state of a group that another node owns.
	InEmergency(group calls.ID) bool
	// Calling says that a user makes or receives a call, which ends any listening to that user.
	Calling(user calls.ID, reason calls.ReleaseReason)
	// Disowned says that the call of a leg or of a subscription has left this node, so that its dialog is to be dropped.
	Disowned(calls.LegID)
}
