// Package hook lets the simulator, the cluster and the command change a signalling server in ways that
// are no promise to its hosts.
package hook

import (
	"context"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/transport"
)

// Hooks are what can be changed.
type Hooks struct {
	// Network replaces the sockets and the transaction layer.
	Network transport.Network
	// Tap sees every message on real sockets, tokens too.
	Tap func(transport.Direction, transport.Flow, []byte)
	// Held is given a function that counts the dialogs, requests and timers that the server holds.
	Held func(count func() int)

	// Node names this server in a cluster: letters, digits, dots, dashes and underscores.
	Node string
	// Wrap puts the cluster between the server and its network. It is called before the engine starts.
	Wrap func(transport.Network, Node) transport.Network
	// Reported is given each location report that comes here, for Node.Remember elsewhere. It must not block.
	Reported func(user calls.ID, report []byte)
}

// hooksOf takes a *signalling.Config, which this package cannot name: that package imports it.
var hooksOf func(config any) *Hooks

// Register is called once, by package signalling.
func Register[C any](of func(*C) *Hooks) {
	hooksOf = func(config any) *Hooks { return of(config.(*C)) }
}

// Of returns the hooks of a *signalling.Config.
func Of[C any](config *C) *Hooks { return hooksOf(config) }

// Node is what a cluster can ask of its node's signalling server.
type Node interface {
	// Target says where a request belongs. For one outside a dialog it may block.
	Target(ctx context.Context, from transport.Flow, req *sip.Request) Target
	// Admit applies the limits on load to a request outside a dialog. Status 0 admits it.
	Admit(from transport.Flow, req *sip.Request) (status int, headers []sip.Header)
	// Rehome has the legs whose flow another node held go on from here, with a re-INVITE.
	Rehome(gone string)
	// Unbind ends the bindings on the connections of a node that has gone, one at a time, until ctx ends. It blocks.
	Unbind(ctx context.Context, gone string)
	// Remember stores a location report that came to another node.
	Remember(user calls.ID, report []byte)
}

// A Target says whose a request is. With the zero Target, it is for the node that it came to.
type Target struct {
	InDialog bool
	// Call is the call whose session identity it addresses, Node the node that our Contact named, and
	// Group the group whose owner must handle it. The first that leads anywhere counts.
	Call  calls.CallID
	Node  string
	Group calls.ID
}
