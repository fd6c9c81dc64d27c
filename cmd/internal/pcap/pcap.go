// Package pcap writes captured packets as a file for Wireshark.
package pcap

import (
	"fmt"
	"io"
	"net"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/isfocus/mcptt/internal/ladder"
)

const (
	maxPayload = 65507 // of a UDP datagram over IPv4
	snapLength = 1 << 18
	hopLimit   = 64
)

// Write writes each packet that arrived as one UDP datagram, also a SIP message that came over a
// connection. Notes are left out. The bytes are whole, so the file holds any token that was sent
// in clear.
func Write(w io.Writer, packets []ladder.Packet) error {
	file := pcapgo.NewWriter(w)
	if err := file.WriteFileHeader(snapLength, layers.LinkTypeRaw); err != nil {
		return fmt.Errorf("writing the capture: %w", err)
	}
	buffer := gopacket.NewSerializeBuffer()
	for i, p := range packets {
		if p.Kind == ladder.Note || !p.Fate.Arrived() {
			continue
		}
		if err := frame(buffer, p); err != nil {
			return fmt.Errorf("packet %d: %w", i+1, err)
		}
		size := len(buffer.Bytes())
		if err := file.WritePacket(gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: size, Length: size}, buffer.Bytes()); err != nil {
			return fmt.Errorf("writing the capture: %w", err)
		}
	}
	return nil
}

type network interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

// frame puts the IP and UDP headers before a packet.
func frame(buffer gopacket.SerializeBuffer, p ladder.Packet) error {
	switch {
	case !p.From.IsValid() || !p.To.IsValid():
		return fmt.Errorf("an address is missing: from %v to %v", p.From, p.To)
	case len(p.Data) > maxPayload:
		return fmt.Errorf("%d bytes do not fit in a datagram", len(p.Data))
	}
	from, to := p.From.Addr().Unmap(), p.To.Addr().Unmap()
	source, destination := net.IP(from.AsSlice()), net.IP(to.AsSlice())
	var ip network = &layers.IPv4{Version: 4, TTL: hopLimit, Protocol: layers.IPProtocolUDP, SrcIP: source, DstIP: destination}
	if from.Is6() || to.Is6() {
		ip = &layers.IPv6{Version: 6, HopLimit: hopLimit, NextHeader: layers.IPProtocolUDP, SrcIP: source.To16(), DstIP: destination.To16()}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(p.From.Port()), DstPort: layers.UDPPort(p.To.Port())}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return err
	}
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	return gopacket.SerializeLayers(buffer, options, ip, udp, gopacket.Payload(p.Data))
}
