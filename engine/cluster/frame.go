package cluster

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	// protocol names version 1 of the tunnel in the TLS handshake. A frame is a length of four bytes and
	// that much JSON. A later release may add kinds and fields, which this one ignores.
	protocol = "mcptt-cluster/1"
	maxFrame = 4 << 20
)

type frameKind string

// The edge is the node that holds a flow, and the owner the node that has its dialog.
// The values are part of the tunnel's format, also where a constant has another name.
const (
	kindRequest     frameKind = "request"     // to the owner: what came on a flow
	kindResponse    frameKind = "response"    // to the edge: a response to that
	kindCancelled   frameKind = "cancelled"   // to the owner: its CANCEL has been answered
	kindSend        frameKind = "send"        // to the edge: a request to send on a flow
	kindResult      frameKind = "result"      // to the owner: a response to that
	kindCancel      frameKind = "cancel"      // to the edge: cancel it
	kindAbandon     frameKind = "abandon"     // to the edge: forget it, as it is sent on another flow
	kindResend      frameKind = "resend"      // to the edge: a response to send on a flow, with no transaction
	kindClosed      frameKind = "closed"      // a connection has ended
	kindUnreachable frameKind = "unreachable" // a client's flow has failed; release 1 would unbind it for a "closed"
	kindReport      frameKind = "report"      // a user's location
	kindCalling     frameKind = "calling"     // a user who may be listened to has another call
	kindTaken       frameKind = "taken"       // the sender has taken a session over
	kindReplica     frameKind = "bequest"     // a session's record, which the sender cannot store
	kindEvicted     frameKind = "given-up"    // the sender has evicted the receiver
)

type frame struct {
	Kind frameKind `json:"Kind"`
	// ID names a transaction among those that one node began. An ACK has none.
	ID   uint64         `json:"ID,omitempty"`
	Flow transport.Flow `json:"Flow,omitzero"`
	// Head and Body are a SIP message. They are apart since what we send may be larger than what we take.
	Head   []byte  `json:"Head,omitempty"`
	Body   []byte  `json:"Body,omitempty"`
	Fields []field `json:"Fields,omitempty"` // for a CANCEL
	// Revision is the last change in etcd that the sender knows of, or that of its claim.
	Revision int64               `json:"Revision,omitempty"`
	Hops     int                 `json:"Hops,omitempty"`
	Session  string              `json:"Session,omitempty"`
	Follows  []digest            `json:"Follows,omitempty"`
	User     calls.ID            `json:"User,omitempty"`
	Reason   calls.ReleaseReason `json:"Reason,omitempty"`
}

type field struct {
	Name  string `json:"Name"`
	Value string `json:"Value"`
}

func (f frame) marshal() []byte {
	data := encode(f)
	return append(binary.BigEndian.AppendUint32(make([]byte, 0, 4+len(data)), uint32(len(data))), data...)
}

func readFrame(r io.Reader) (f frame, _ error) {
	var length [4]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return f, err
	}
	size := binary.BigEndian.Uint32(length[:])
	if size > maxFrame {
		return f, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, maxFrame)
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return f, err
	}
	err := json.Unmarshal(data, &f)
	return f, err
}

func (f frame) withRequest(req *sip.Request) frame {
	return f.with(sip.NewRequest(req.Method, req.Recipient), req.Headers(), req.Body())
}

func (f frame) withResponse(res *sip.Response) frame {
	return f.with(sip.NewResponse(res.StatusCode, res.Reason), res.Headers(), res.Body())
}

func (f frame) with(head sip.Message, headers []sip.Header, body []byte) frame {
	for _, h := range headers {
		head.AppendHeader(h)
	}
	f.Head, f.Body = transport.Marshal(head), body
	return f
}

// messageIn returns the *sip.Request or the *sip.Response that a frame carries.
func messageIn[M sip.Message](f frame) (M, error) {
	parsed, err := transport.Parse(f.Head)
	m, ok := parsed.(M)
	if err == nil && !ok {
		err = fmt.Errorf("a %s frame holds the wrong kind of message", f.Kind)
	}
	if err == nil && len(f.Body) > 0 {
		m.SetBody(f.Body)
	}
	return m, err
}

// receive takes a frame. It must not block, for the peer's other frames wait behind it.
func (n *Node) receive(from *peer, f frame) {
	var err error
	switch f.Kind {
	case kindRequest:
		err = n.onRequest(from, f)
	case kindResponse:
		err = onResponse(from, f)
	case kindCancelled:
		e := from.served.remove(f.ID)
		if e != nil {
			n.onCancelled(e.value)
		}
	case kindSend:
		err = n.onSend(from, f)
	case kindResult:
		err = onResult(from, f)
	case kindCancel:
		if tx, ok := from.proxied.get(f.ID); ok {
			tx.cancel(f.Fields...)
		}
	case kindAbandon:
		e := from.proxied.remove(f.ID)
		if e != nil {
			e.value.abandon()
		}
	case kindResend:
		err = n.onResend(f)
	case kindClosed, kindUnreachable:
		n.handler.Closed(f.Flow)
	case kindReport:
		n.sip.Remember(f.User, f.Body)
	case kindCalling:
		n.engine.StopListening(f.User, f.Reason)
	case kindReplica:
		n.onReplica(from, f)
	case kindEvicted:
		n.onEvicted()
	case kindTaken:
		n.mu.Lock()
		n.noteTaken(f.Session, f.Revision)
		n.mu.Unlock()
	}
	if err != nil {
		n.log.Warn("a message from another node cannot be read", "node", from.name, "error", err)
	}
}
