package transport

import (
	"cmp"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Config describes a Stack, for Listen or Mount.
type Config struct {
	// Listeners may be empty for a client that only dials TCP or TLS.
	Listeners []Listener
	// ServerTLS holds the certificate of the TLS listeners.
	ServerTLS *tls.Config
	// ClientTLS is for the connections that we dial. Nil trusts the system's roots.
	ClientTLS *tls.Config
	// ServerNames gives the name that the certificate at an address must have. Without an entry
	// it is ClientTLS.ServerName, or else the address itself.
	ServerNames map[netip.AddrPort]string
	Limits      Limits
	// Tap sees each whole message, tokens too. It is called on many goroutines, must not block,
	// and must copy raw to keep it.
	Tap func(Direction, Flow, []byte)
	// Urgent is asked about a request that would be shed, and Ignore about the source of a datagram
	// that has waited in its socket for longer than Late: if so, it is dropped unread. Either may be
	// nil. They run on the reading goroutine.
	Urgent func(Flow, *sip.Request) bool
	Ignore func(Flow) bool
	// IsServer reports a flow whose peer is treated as RFC 3261 18 treats a server: it may send from any port, its
	// responses go where its Via says, and a large request goes to it by TCP. Anyone else is only ever its flow.
	// It may be nil. It is called on many goroutines, and must not block or call the Stack.
	IsServer func(Flow) bool
	// OnError is told when a listener fails to read or accept. The listener then tries again.
	OnError func(error)
	// Logger gets causes and addresses, never a message's content. Nil discards.
	Logger *slog.Logger
}

// A Listener is a local address that takes SIP.
type Listener struct {
	Protocol Protocol `json:"Protocol"`
	// Addr may have port 0, and the unspecified address of its family.
	Addr netip.AddrPort `json:"Addr"`
	// Advertise replaces Addr in Via and Contact; its port 0 means Addr's port. Without it, a
	// wildcard listener gives the address that each peer asked, or else the one that the system would reach it from.
	Advertise netip.AddrPort `json:"Advertise"`
}

// Takes reports whether what is sent to a local address comes to the listener.
func (l Listener) Takes(local netip.AddrPort) bool {
	addr := l.Addr.Addr()
	return l.Addr == local || addr.IsUnspecified() && addr.Is4() == local.Addr().Is4() && l.Addr.Port() == local.Port()
}

// Direction tells a Tap which way a message went.
type Direction string

// The directions.
const (
	Received Direction = "received"
	Sent     Direction = "sent"
)

// Limits bounds what peers can make a Stack hold. A zero field has its default.
type Limits struct {
	// Connections is how many are accepted at once, and also how many are dialled: 16,384.
	Connections int
	// Requests is how many may await our final response before the Handler should refuse more: 4,096.
	// At twice as many, a new one is shed: it gets 500 with Retry-After, and the Handler does not
	// see it. An urgent one is shed at four times as many.
	Requests int
	// Outgoing is how many of our requests may await a final response: 65,536. More get a made-up 503.
	Outgoing int
	// Finished is how many transactions are remembered for 64*T1, to deal with retransmissions:
	// 262,144. One that holds over a kilobyte counts once more for each. Past the limit the
	// oldest is forgotten early.
	Finished int
	// Backlog is how many bytes may wait for one socket: 8 MiB. Past it a connection is closed,
	// and a datagram is dropped.
	Backlog int
	// Idle closes a connection that has carried nothing either way, not even a keep-alive: 65
	// minutes, which outlasts a registration of an hour.
	Idle time.Duration
	// Handshake bounds dialling, the TLS handshake, and then the wait for an accepted
	// connection's first byte: 10 s.
	Handshake time.Duration
	// Message bounds the time from a message's first byte to its last: 10 s.
	Message time.Duration
	// Write closes a connection whose peer takes nothing for so long: 10 s.
	Write time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Connections: cmp.Or(l.Connections, 16384),
		Requests:    cmp.Or(l.Requests, 4096),
		Outgoing:    cmp.Or(l.Outgoing, 65536),
		Finished:    cmp.Or(l.Finished, 262144),
		Backlog:     cmp.Or(l.Backlog, 8<<20),
		Idle:        cmp.Or(l.Idle, 65*time.Minute),
		Handshake:   cmp.Or(l.Handshake, 10*time.Second),
		Message:     cmp.Or(l.Message, 10*time.Second),
		Write:       cmp.Or(l.Write, 10*time.Second),
	}
}

// Stats is a Stack's load and its counters.
type Stats struct {
	// What is held now, against the Limits of the same names.
	Connections, Requests, Outgoing, Finished int
	// Lag is how long datagrams wait to be read. It is known on Linux, for sockets of our own.
	Lag time.Duration

	Received, Sent     uint64 // messages, retransmissions included
	Malformed          uint64 // messages that could not be read, of STUN too
	Stray              uint64 // responses that matched no transaction on their flow
	Shed               uint64 // requests refused at twice Limits.Requests, or ignored
	RefusedConnections uint64 // past Limits.Connections
	SendErrors         uint64 // messages that could not be sent
	Panics             uint64 // in the Handler or a callback
}
