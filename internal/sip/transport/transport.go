// Package transport carries SIP messages and runs their transactions (RFC 3261 17 and 18).
//
// A user agent sends on a [Network], is its [Handler], and names each peer by a [Flow]. [Listen] and [Mount]
// return the [Stack] that is a Network on real sockets; the simulator and the cluster have their own.
package transport

import (
	"net/netip"

	"github.com/emiago/sipgo/sip"
)

// Protocol is a SIP transport, in lower case.
type Protocol string

// The transports.
const (
	UDP Protocol = "udp"
	TCP Protocol = "tcp"
	TLS Protocol = "tls"
)

// A Flow is one path to a peer: a connection, or a pair of UDP addresses.
type Flow struct {
	Protocol Protocol `json:"Protocol"`
	// Local is the listener that the flow belongs to, with the address that the peer asked if that listener is
	// on every address. When it is zero, the network picks one.
	Local  netip.AddrPort `json:"Local"`
	Remote netip.AddrPort `json:"Remote"`
	// Conn tells apart the connections that have come from one address. A flow that has one is
	// never dialled; it ends with its connection.
	Conn uint64 `json:"Conn,omitempty"`
	// Node is the node of a cluster that holds the flow. A Stack takes and gives only flows without one.
	Node string `json:"Node,omitempty"`
}

// Network sends requests. No method waits for a socket.
type Network interface {
	// Serve sets the handler. It is called once, before any other method.
	Serve(Handler)
	// Local returns the address to write in a Contact that is sent on the flow.
	Local(Flow) netip.AddrPort
	// Request gives req its Via, as [SetVia] does, and starts a client transaction. Responses reach on
	// one at a time, in the order of the wire, and never on the caller's stack; on must not block.
	// A final response always comes: a timeout is a made-up 408, and a transport error the 503 of
	// [Undelivered]. An INVITE gets every 2xx, repeated and forked ones too, for 64*T1 after the first;
	// its other final responses are acknowledged here.
	Request(to Flow, req *sip.Request, on func(*sip.Response)) ClientTx
	// Ack sends the ACK for a 2xx. It adds a top Via, unless an earlier call did.
	Ack(to Flow, ack *sip.Request)
	// Resend sends a copy of a response, once, to a peer that has left the flow of its request.
	Resend(to Flow, res *sip.Response)
}

// ClientTx is a client transaction.
type ClientTx interface {
	// Cancel sends CANCEL for an INVITE as soon as RFC 3261 9.1 allows, with the extra headers.
	// If no final response follows within 64*T1, the transaction ends with a made-up 487.
	Cancel(extra ...sip.Header)
	// Abandon ends the transaction and sends nothing, so that its request can go on another flow.
	// A response that was being handled may still be reported.
	Abandon()
}

// Handler takes what arrives. Its methods are called in the order of each flow, and must not block.
type Handler interface {
	// Request gets each new request once. The ACK for a 2xx has a nil tx. Other ACKs, retransmissions
	// and the CANCEL of an INVITE on the same flow stay in the transaction layer. Any other CANCEL
	// comes here, and is owed 481 unless the handler knows its sender from another flow.
	Request(from Flow, req *sip.Request, tx ServerTx)
	// Closed reports the end of a connection, or an ICMP error for what was sent on a UDP flow.
	Closed(Flow)
}

// A LateAnswerHandler is a Handler that also takes each 2xx to an INVITE that matches no transaction on its flow.
type LateAnswerHandler interface {
	Handler
	LateAnswer(from Flow, res *sip.Response)
}

// PassLateAnswer gives a response that has no transaction to a handler that wants it.
func PassLateAnswer(h Handler, from Flow, res *sip.Response) {
	if late, wants := h.(LateAnswerHandler); wants && res.IsSuccess() && res.CSeq() != nil && res.CSeq().MethodName == sip.INVITE {
		late.LateAnswer(from, res)
	}
}

// ServerTx is a server transaction. Its methods are safe on any goroutine, and do not wait for a socket.
type ServerTx interface {
	// Respond sends res, and reports false if another final response was sent first, such as the
	// 487 after a CANCEL. The same 2xx to an INVITE may be given again, to retransmit it.
	Respond(res *sip.Response) bool
	// OnCancel sets what is called, at most once, when a CANCEL from the INVITE's own sender has been
	// answered 200 and the INVITE 487. If that has happened already, f is called at once.
	OnCancel(f func())
}
