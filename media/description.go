package media

import "net/netip"

// Addresses says where one side of a leg receives. A stream that is absent or refused has the zero
// value. One whose port is known, but not its host, has the unspecified address.
type Addresses struct {
	Audio netip.AddrPort `json:"audio,omitzero"`
	RTCP  netip.AddrPort `json:"rtcp,omitzero"`
	Floor netip.AddrPort `json:"floor,omitzero"`
}

// Description is one side of a leg, as its SDP says it.
type Description struct {
	Addresses
	RTCPMux   bool      `json:"rtcpMux,omitempty"` // RTCP shares the audio port (RFC 5761)
	Direction Direction `json:"direction,omitempty"`
	Codecs    []Codec   `json:"codecs,omitempty"`   // most preferred first
	PTime     int       `json:"ptime,omitempty"`    // in milliseconds
	MaxPTime  int       `json:"maxptime,omitempty"` // in milliseconds
	Secure    bool      `json:"secure,omitempty"`   // the profile is RTP/SAVP
	KeyMgmt   string    `json:"keyMgmt,omitempty"`  // the value of a=key-mgmt (RFC 4567); never log it
	SSRC      uint32    `json:"ssrc,omitempty"`     // of the audio, from a=ssrc

	FloorParams FloorParams `json:"floorParams,omitzero"`
}

// FloorParams are the parameters of a=fmtp:MCPTT (TS 24.380 clause 14). Zero means absent.
type FloorParams struct {
	Queueing        bool   `json:"queueing,omitempty"`        // mc_queueing
	Priority        uint8  `json:"priority,omitempty"`        // mc_priority
	Granted         bool   `json:"granted,omitempty"`         // mc_granted
	ImplicitRequest bool   `json:"implicitRequest,omitempty"` // mc_implicit_request
	SSRC            uint32 `json:"ssrc,omitempty"`            // mc_ssrc
	FloorSSRC       uint32 `json:"floorSsrc,omitempty"`       // mc_floor_ssrc
}

// Direction says which way audio flows, as seen by the side that is described (RFC 3264 5.1).
type Direction string

// The directions. SendRecv is the zero value, as it is SDP's default.
const (
	SendRecv Direction = ""
	SendOnly Direction = "sendonly"
	RecvOnly Direction = "recvonly"
	Inactive Direction = "inactive"
)

// Sends reports whether the described side sends audio.
func (d Direction) Sends() bool { return d == SendRecv || d == SendOnly }

// Receives reports whether the described side wants audio.
func (d Direction) Receives() bool { return d == SendRecv || d == RecvOnly }

// Reverse returns the direction that answers d (RFC 3264 6.1).
func (d Direction) Reverse() Direction {
	switch d {
	case SendOnly:
		return RecvOnly
	case RecvOnly:
		return SendOnly
	default:
		return d
	}
}
