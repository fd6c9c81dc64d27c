// Package stored names what an engine stores, for the engine and for the cluster that is its store.
// Every name here is part of format 1.
package stored

import (
	"errors"

	"github.com/isfocus/mcptt/calls"
)

// The keys of an engine's store. A session's key names it in the engine's tables too.
const (
	UserPrefix    = "user/"
	GroupPrefix   = "session/group/"
	CallPrefix    = "session/call/"
	RegroupPrefix = "regroup/"
	// RemovedKey is part of every write of a regroup, so its revision is that of the whole table.
	RemovedKey = "removed-regroups"
)

// GroupKey is the key of a group's session.
func GroupKey(id calls.ID) string { return GroupPrefix + string(id) }

// CallKey is the key of a two-party call's session.
func CallKey(id calls.CallID) string { return CallPrefix + string(id) }

// A Summary is the part of a session that other nodes act on.
type Summary struct {
	Call       calls.CallID `json:"Call,omitempty"`
	ListenedTo calls.ID     `json:"ListenedTo,omitempty"`
	Emergency  bool         `json:"Emergency,omitempty"`
}

// ErrConflict is the failure of a write in a cluster. The engine has been given the other node's record by then.
var ErrConflict = errors.New("another node changed the same record first")
