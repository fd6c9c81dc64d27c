// Package cluster makes several engines one server. They agree through etcd, and pass SIP to one
// another through a tunnel, so that a client may use any node while each call runs on one.
//
// A host calls [Join], and builds its server round the node with [Node.Guard] and [Node.Attach]:
//
//	node, err := cluster.Join(ctx, cluster.Config{Name: "a", Listen: addr, Etcd: urls})
//	node.Guard(&mediaConfig)
//	relay, err := media.NewRelay(mediaConfig)
//	e, err := engine.New(engine.Config{Directory: directory, Media: relay, Store: node})
//	node.Attach(e, &sipConfig)
//	server, err := signalling.New(e, sipConfig)
//
// To stop, it calls [Node.HandOver], closes the server and the engine, and calls [Node.Close] last.
// [Node.Load] and [Node.Write] are only for the engine.
//
// # Design
//
// In etcd (keys.go), each node keeps on its lease a member key, and an owner key for each of its
// sessions. Each session's record and summary, the users and the regroups are on no lease. Every node
// watches all but the sessions' records, and keeps a copy: its view.
//
// A session is a group or a two-party call, and runs only at its owner (ownership.go). A group is
// claimed by the node that rendezvous hashing prefers, and a new two-party call by the node that first
// writes it. When a lease ends, the other nodes evict its node and claim its sessions. They go on from
// the records, or from the replicas that an owner sends them while it cannot reach etcd.
//
// Two fences stop a node that does not yet know that it has lost a session. The write fence (commit)
// makes each write of a record depend on the owner key. The send fence (sendFence) silences a process
// that was paused, until etcd has confirmed what it owns.
//
// A client's flow ends at one node, its edge. The edge forwards the client's requests to the owner
// (inbound.go), and sends the owner's requests on the flow (outbound.go). Media never passes the edge.
//
// These goroutines start in spawn, so that Close can wait for them:
//   - heartbeat notices a pause, and closes the send fence. keepLease renews the lease, and opens it.
//   - watch keeps the view, and gives the engine the other nodes' changes to users and regroups.
//   - reconcile evicts nodes, sends replicas, claims orphaned sessions and releases idle groups.
//   - accept starts a serveTunnel to read each peer's frames, and link.run writes ours.
//   - storeSession, storeUser and storeRegroups each run while their writes are pending.
//   - dialogQueues.run dispatches the requests of one dialog that must wait.
//
// Locks are taken in this order: ownership.etcdMu, Node.loadMu or Node.announceMu; the engine's locks
// or a SIP transaction's; Node.mu; and last the others, of which only spawnMu is taken under another.
// So Node.mu is never held in a call to the engine. In a comment, "needs mu" means Node.mu.
package cluster
