// Package sipwiring holds the interfaces between a signalling server and the cluster or the simulator.
// It is apart from package wiring so that a host of the engine alone links no SIP.
package sipwiring

import (
	"context"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// Options place a signalling server in a simulation, or in a cluster. Each may be nil.
type Options struct {
	// Network replaces the sockets and the transaction layer.
	Network transport.Network
	Cluster Cluster
}

// Cluster is what a signalling server asks of its node.
type Cluster interface {
	// Name is the node's: letters, digits, dots, hyphens and underscores.
	Name() string
	// Wrap puts the cluster between the server and its sockets. It is called before the engine starts.
	Wrap(Sockets, Server) transport.Network
	// Reported passes on a location report that came here, for Server.Remember elsewhere. It must not block.
	Reported(user calls.ID, report []byte)
	// Unreachable passes on the loss of a client's flow here, for the other nodes' handlers. It must not block.
	Unreachable(transport.Flow)
}

// Sockets are a node's own listeners and connections.
type Sockets interface {
	transport.Network
	Listeners() []transport.Listener
	// Disconnect closes every connection.
	Disconnect()
}

// Server is a signalling server beyond its public methods.
type Server interface {
	// MayHaveOwner reports whether some procedure of a method must run at a group's owner.
	MayHaveOwner(sip.RequestMethod) bool
	// Target says where a request belongs. It may block for one outside a dialog that MayHaveOwner.
	Target(ctx context.Context, from transport.Flow, req *sip.Request) Target
	// Admit applies the limits on load to a request outside a dialog that MayHaveOwner. Status 0 admits it.
	Admit(from transport.Flow, req *sip.Request) (status int, headers []sip.Header)
	// Rehome has the legs whose flow another node held go on from here, with a re-INVITE, or wait for their clients.
	Rehome(gone string)
	// Remember stores a location report that came to another node.
	Remember(user calls.ID, report []byte)
	// Forget drops the dialog of a leg or of a subscription whose call another node has now.
	Forget(calls.LegID)
	// Held counts the server's dialogs, requests and timers, for the tests of leaks.
	Held() int
}

// A Target says whose a request is. With the zero Target, it is for the node that it came to.
type Target struct {
	// Call is the call whose session identity it addresses, Node the node that our Contact named, and
	// Group the group whose owner must handle it. The first that leads anywhere counts.
	Call  calls.CallID
	Node  string
	Group calls.ID
	// Unknown says that some node may have the request's transaction, but that nothing says which.
	Unknown bool
}
