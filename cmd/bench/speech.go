//go:build linux

package main

import (
	"context"
	"encoding/binary"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/cmd/internal/load"
	"github.com/isfocus/mcptt/internal/base/udp"
)

const payloadType = 97

// A tally counts the speech that reaches some listeners.
type tally struct {
	heard atomic.Int64 // packets since the last call of missing
	delay load.Histogram
}

func (t *tally) hear(packet []byte, at time.Time) {
	t.heard.Add(1)
	t.delay.Add(at.Sub(time.Unix(0, int64(binary.BigEndian.Uint64(packet[12:])))))
}

// missing waits for the packets that are expected, and returns how many did not come.
func (t *tally) missing(expected int) int {
	for deadline := time.Now().Add(3 * load.Sweep); t.heard.Load() < int64(expected) && time.Now().Before(deadline); {
		time.Sleep(load.Interval)
	}
	return expected - int(t.heard.Swap(0))
}

// A talker is one RTP stream.
type talker struct {
	socket   udp.Socket
	to       []netip.AddrPort
	sequence uint32 // of the last packet, which the next burst follows
}

func (t *talker) speak(ctx context.Context, packets int) {
	packet := make([]byte, load.PacketSize)
	packet[0], packet[1], packet[11] = 0x80, payloadType, 1
	for n, began := 0, time.Now(); n < packets && ctx.Err() == nil; n++ {
		time.Sleep(time.Until(began.Add(time.Duration(n) * load.Interval)))
		t.sequence++
		binary.BigEndian.PutUint16(packet[2:], uint16(t.sequence))
		binary.BigEndian.PutUint32(packet[4:], t.sequence*320)
		binary.BigEndian.PutUint64(packet[12:], uint64(time.Now().UnixNano()))
		t.socket.Send(packet, t.to...)
	}
}

const clientHosts = 8

// clientHost is the address of the nth soft client. A reference sends to as many hosts as our server,
// because the kernel keeps state for each.
func clientHost(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{127, 76, 0, byte(1 + n%clientHosts)})
}

// listen binds a socket like a soft client's, until the measure is over.
func (r *run) listen(host netip.Addr, receive load.Receiver) udp.Socket {
	socket := must(load.Listen(netip.AddrPortFrom(host, 0), receive))
	r.onCleanUp(func() { socket.Close() })
	return socket
}

// audience binds a talker's socket, and those of its listeners.
func (r *run) audience(listeners int, t *tally) (*talker, []netip.AddrPort) {
	addrs := make([]netip.AddrPort, listeners)
	for i := range addrs {
		socket := r.listen(clientHost(i), func(packet []byte, _ netip.AddrPort, at time.Time) {
			if len(packet) == load.PacketSize {
				t.hear(packet, at)
			}
		})
		addrs[i] = socket.Addr()
	}
	socket := r.listen(clientHost(listeners), func([]byte, netip.AddrPort, time.Time) {})
	return &talker{socket: socket}, addrs
}
