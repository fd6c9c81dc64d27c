// Package sdp reads SDP into a media.Description, and writes offers and answers (RFC 3264).
package sdp

import (
	"math"
	"net/netip"
	"slices"
)

// ContentType is the media type of an SDP body.
const ContentType = "application/sdp"

// Layout is the media lines of a description, in order. An answer, and every later offer, must
// repeat them.
type Layout []Line

// Line is what must be remembered of a media line to repeat it.
type Line struct {
	Stream Stream `json:"stream,omitempty"` // empty for a line that we do not use
	Media  string `json:"media"`
	Proto  string `json:"proto"`
	Format string `json:"format"`
}

// Stream says what a media line is used for.
type Stream string

// The two streams of an MCPTT call.
const (
	Audio Stream = "audio"
	Floor Stream = "floor"
)

const (
	profileAVP  = "RTP/AVP"
	profileSAVP = "RTP/SAVP"
	sendRecv    = "sendrecv"
)

var floorLine = Line{Stream: Floor, Media: "application", Proto: "udp", Format: "MCPTT"}

func (l Layout) has(s Stream) bool {
	return slices.ContainsFunc(l, func(line Line) bool { return line.Stream == s })
}

// portAfter is where RTCP goes unless the description says otherwise (RFC 3550 11).
func portAfter(rtp netip.AddrPort) netip.AddrPort {
	if rtp.Port() == math.MaxUint16 {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(rtp.Addr(), rtp.Port()+1)
}
