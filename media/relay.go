package media

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/isfocus/mcptt/internal/base/udp"
)

// Relay is a Plane that copies UDP packets from talkers to listeners. Calls share no lock on the
// packet path.
type Relay struct {
	config Config
	pool   *pool
	count  counters

	mu       sync.Mutex
	sessions map[*session]struct{} // each from Open until its Close; nil once the relay is closed
	opened   uint64                // raised by Open, so that Close ends the sessions in a fixed order
}

// NewRelay checks the configuration and returns a relay. It holds no port until a leg needs one.
func NewRelay(config Config) (*Relay, error) {
	config, err := config.complete()
	if err != nil {
		return nil, err
	}
	if system, ok := config.Network.(udp.System); ok { // A wrong address should not wait for the first call.
		probe, err := system.Listen(netip.AddrPortFrom(config.Address, 0), func([]byte, netip.AddrPort) {})
		if err != nil {
			return nil, fmt.Errorf("media: %w", err)
		}
		probe.Close()
	}
	return &Relay{config: config, pool: newPool(config), sessions: map[*session]struct{}{}}, nil
}

// Open implements Plane. An event that is nil is not raised.
func (r *Relay) Open(id string, format Format, events Events) (Session, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sessions == nil {
		return nil, ErrClosed
	}
	r.opened++
	s := &session{
		id: id, number: r.opened, format: format, events: events,
		relay: r, clock: r.config.Clock, count: &r.count,
		legs: map[LegID]*leg{},
	}
	r.sessions[s] = struct{}{}
	return s, nil
}

// Close closes every session, and refuses new ones.
func (r *Relay) Close() {
	r.mu.Lock()
	sessions := slices.SortedFunc(maps.Keys(r.sessions), func(a, b *session) int { return cmp.Compare(a.number, b.number) })
	r.sessions = nil
	r.mu.Unlock()
	for _, s := range sessions {
		s.Close()
	}
}

// sharesCoresWith reports whether the host is this machine, as for a gateway beside the server.
func (r *Relay) sharesCoresWith(host netip.Addr) bool {
	_, system := r.config.Network.(udp.System)
	return system && (host.IsLoopback() || host == r.config.Address)
}

func (r *Relay) forget(s *session) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.sessions, s)
}

// Stats says what a relay holds now, and counts packets since it began.
type Stats struct {
	Sessions, Legs, Ports int

	Relayed       uint64 // speech packets sent, one for each listener
	Reports       uint64 // RTCP reports received
	FloorReceived uint64
	FloorSent     uint64
	Dropped       Dropped
}

// Dropped counts packets by the reason that they went no further.
type Dropped struct {
	Stranger    uint64 // not from a leg's address
	Malformed   uint64 // not RTP or RTCP, or too long
	NotSpeech   uint64 // another payload type, or no payload, as keep-alives have
	Unpermitted uint64 // from a leg that may not talk, or said that it would not send
	BufferFull  uint64 // past MaxBuffered
	SendFailed  uint64 // refused by the network, as when a socket's buffer is full
}

type counters struct {
	legs                                       atomic.Int64
	relayed, reports, floorReceived, floorSent atomic.Uint64
	stranger, malformed, notSpeech             atomic.Uint64
	unpermitted, bufferFull, sendFailed        atomic.Uint64
}

// Stats returns the current figures.
func (r *Relay) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := &r.count
	return Stats{
		Sessions: len(r.sessions), Legs: int(c.legs.Load()), Ports: int(r.pool.inUse.Load()) * int(kinds),
		Relayed: c.relayed.Load(), Reports: c.reports.Load(),
		FloorReceived: c.floorReceived.Load(), FloorSent: c.floorSent.Load(),
		Dropped: Dropped{
			Stranger: c.stranger.Load(), Malformed: c.malformed.Load(), NotSpeech: c.notSpeech.Load(),
			Unpermitted: c.unpermitted.Load(), BufferFull: c.bufferFull.Load(), SendFailed: c.sendFailed.Load(),
		},
	}
}
