package media

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"
)

// kind is one of a leg's three streams, and its port's place in a block.
type kind int

const (
	audio kind = iota
	control
	floor
	kinds
)

func (a Addresses) byKind() [kinds]netip.AddrPort {
	return [kinds]netip.AddrPort{a.Audio, a.RTCP, a.Floor}
}

// maxNamed SSRCs are remembered of each block.
const maxNamed = 8

// block is three adjacent ports. Legs share one where they can, as a batch leaves from one socket,
// and are then told apart by their addresses. The session's lock guards it.
type block struct {
	index   int
	local   Addresses
	sockets [kinds]Socket

	senders map[sender]*leg       // each address of each leg, from list until unlist
	hosts   map[netip.Addr][]*leg // the legs of each signalling host, from list until unlist
	early   []early               // set by packets that are no leg's, and cleared by the next Connect
	latest  [kinds]*leg           // the last sender to be heard, which saves a talker's packets the look-up; unlist clears it
	learner *leg                  // set by the Connect of a leg that must be learnt; no other leg was ever told of these ports
	users   int                   // legs on it now; the last to leave releases it
	given   int                   // legs ever told of it, so never lowered

	past  past     // as the pool had it when the block was opened
	named []uint32 // the last few SSRCs that the SDP of any leg on these ports has named, in this call or an earlier one
}

// past is what is remembered of the calls that have had a block's ports.
type past struct {
	staleUntil time.Time // until then a packet may be for the last of them
	named      []uint32  // as the block had it at its release
}

func (b *block) noteNamed(ssrc uint32) {
	if ssrc != 0 && !slices.Contains(b.named, ssrc) {
		b.named = append(slices.Clone(b.named[max(0, len(b.named)+1-maxNamed):]), ssrc)
	}
}

type sender struct {
	kind kind
	addr netip.AddrPort
}

// receiver takes a packet that came to one of a block's ports.
type receiver func(b *block, k kind, packet []byte, from netip.AddrPort)

// pool hands out blocks in turn, so that late packets of one call seldom reach the next.
type pool struct {
	config Config
	held   []atomic.Bool // set by open; release clears it last, after it has written past
	past   []past        // each block's, which is its holder's to read and write
	turn   atomic.Uint64 // where the next search starts; take moves it past the block that it finds
	inUse  atomic.Int64  // how many are held
}

// newPool lets the clock choose the first block. Were it always the same, a restart would hand out
// first the very ports to which the clients of its lost calls still send.
func newPool(config Config) *pool {
	p := &pool{config: config, held: make([]atomic.Bool, config.blocks()), past: make([]past, config.blocks())}
	p.turn.Store(uint64(config.Clock.Now().UnixMilli()))
	return p
}

// take opens the next free block. It passes over those that another process holds.
func (p *pool) take(receive receiver) (*block, error) {
	size, start := uint64(len(p.held)), p.turn.Add(1)-1
	for i := range size {
		b, err := p.open(int((start+i)%size), receive)
		if errors.Is(err, syscall.EADDRINUSE) {
			continue
		}
		p.turn.Add(i)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNoPorts, err)
		}
		return b, nil
	}
	return nil, fmt.Errorf("%w between %d and %d", ErrNoPorts, p.config.MinPort, p.config.MaxPort)
}

// retake opens the block that has the given audio port.
func (p *pool) retake(port uint16, receive receiver) (*block, error) {
	index, k, ok := p.locate(port)
	if !ok || k != audio {
		return nil, fmt.Errorf("%w: %d does not begin a block between %d and %d", ErrNoPorts, port, p.config.MinPort, p.config.MaxPort)
	}
	b, err := p.open(index, receive)
	if err != nil {
		return nil, fmt.Errorf("%w: port %d: %w", ErrNoPorts, port, err)
	}
	return b, nil
}

func (p *pool) open(index int, receive receiver) (*block, error) {
	if taken := p.held[index].Swap(true); taken {
		return nil, syscall.EADDRINUSE
	}
	p.inUse.Add(1)
	at := func(host netip.Addr, k kind) netip.AddrPort {
		return netip.AddrPortFrom(host, uint16(p.config.firstPort()+index*blockSize+int(k)))
	}
	public := p.config.Advertise
	b := &block{
		index:   index,
		local:   Addresses{Audio: at(public, audio), RTCP: at(public, control), Floor: at(public, floor)},
		senders: map[sender]*leg{},
		hosts:   map[netip.Addr][]*leg{},

		past:  p.past[index],
		named: p.past[index].named,
	}
	for k := range kinds {
		socket, err := p.config.Network.Listen(at(p.config.Address, k), func(packet []byte, from netip.AddrPort) {
			receive(b, k, packet, from)
		})
		if err != nil {
			p.release(b)
			return nil, err
		}
		b.sockets[k] = socket
	}
	return b, nil
}

func (p *pool) release(b *block) {
	for _, socket := range b.sockets {
		if socket != nil {
			socket.Close()
		}
	}
	p.inUse.Add(-1)
	p.past[b.index] = past{staleUntil: p.config.Clock.Now().Add(moveTime), named: b.named}
	p.held[b.index].Store(false)
}

func (p *pool) locate(port uint16) (index int, k kind, ok bool) {
	offset := int(port) - p.config.firstPort()
	index, k = offset/blockSize, kind(offset%blockSize)
	return index, k, offset >= 0 && index < len(p.held) && k < kinds
}

// holds reports whether addr is one of our own ports. Sending there would make a loop.
func (p *pool) holds(addr netip.AddrPort) bool {
	host, bound := addr.Addr(), p.config.Address
	if host != bound && host != p.config.Advertise && (!host.IsLoopback() || !bound.IsUnspecified()) {
		return false
	}
	index, _, ok := p.locate(addr.Port())
	return ok && p.held[index].Load()
}

// reaches reports whether our sockets can send to the host.
func (p *pool) reaches(host netip.Addr) bool {
	return unicast(host) && host.Is4() == p.config.Address.Is4()
}
