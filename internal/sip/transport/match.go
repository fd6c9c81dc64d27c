package transport

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"

	"github.com/emiago/sipgo/sip"
)

// A serverKey holds what RFC 3261 17.2.3 matches on, and the flow. So a request from elsewhere
// can never match, absorb or cancel a transaction. With Call-ID and CSeq it serves RFC 2543 too.
type serverKey struct {
	digest [16]byte // of all but the two below
	// These are zero in the key of a server's transaction, as a server may use any port.
	conn uint64
	port uint16
}

func keyOf(from Flow, req *sip.Request, method sip.RequestMethod) serverKey {
	via := req.Via()
	branch, _ := param(via, "branch")
	b := from.Remote.Addr().AppendTo(from.Local.AppendTo(make([]byte, 0, 256)))
	for _, field := range [...]string{string(from.Protocol), string(method), branch, via.Host, valueOf(req, "Call-ID")} {
		b = append(append(b, 0), field...)
	}
	b = binary.BigEndian.AppendUint16(b, uint16(via.Port))
	if cseq := req.CSeq(); cseq != nil {
		b = binary.BigEndian.AppendUint32(b, cseq.SeqNo)
	}
	sum := sha256.Sum256(b)
	return serverKey{digest: [16]byte(sum[:16]), conn: from.Conn, port: from.Remote.Port()}
}

func (k serverKey) anyPort() serverKey { return serverKey{digest: k.digest} }

// tag is the To tag of the responses that are made here: the same for each retransmission.
func (k serverKey) tag() string { return hex.EncodeToString(k.digest[:6]) }

// serverFor finds the transaction of a method that a request matches, or nil, and the key that a new one would have.
// It tries both forms, as a flow stops being a server's when a client registers on it, and that REGISTER may come again.
func (s *Stack) serverFor(from origin, req *sip.Request, method sip.RequestMethod) (*serverTx, serverKey) {
	key := keyOf(from.flow, req, method)
	s.mu.Lock()
	tx, servers := s.servers[key], s.servers[key.anyPort()]
	s.mu.Unlock()
	if tx == nil && servers != nil && (from.isServer() || servers.from.flow == from.flow) {
		tx = servers
	}
	if from.isServer() {
		key = key.anyPort()
	}
	return tx, key
}
