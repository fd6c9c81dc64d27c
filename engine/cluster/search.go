package cluster

import (
	"context"
	"maps"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// target says where a request belongs. If that is unknown, its edge tries it here and then on each other node.
func (n *Node) target(ctx context.Context, in *inbound) sipwiring.Target {
	target := n.sip.Target(ctx, in.flow, in.req)
	if _, searching := in.tx.(searchTx); target.Unknown && in.hops == 0 && !searching {
		n.mu.Lock()
		defer n.mu.Unlock()
		in.tx = searchTx{ServerTx: in.tx, node: n, flow: in.flow, req: in.req, untried: slices.Sorted(maps.Keys(n.peers))}
	}
	return target
}

// A searchTx passes its request on to the next node whenever one refuses it. The client gets the last response.
type searchTx struct {
	transport.ServerTx
	node    *Node
	flow    transport.Flow
	req     *sip.Request
	untried []string
}

func (tx searchTx) Respond(res *sip.Response) bool {
	if res.StatusCode < sip.StatusBadRequest || len(tx.untried) == 0 {
		return tx.ServerTx.Respond(res)
	}
	next := tx.untried[0]
	tx.untried = tx.untried[1:]
	tx.node.forward(&inbound{flow: tx.flow, req: tx.req, tx: tx}, next)
	return true
}
