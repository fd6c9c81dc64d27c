// Package body splits and joins SIP message bodies, and reads and writes the XML ones.
//
// Each kind of body has a type, a Parse function that takes whatever other implementations send, and
// a Part method that writes what the schema asks for:
//
//	parts, err := body.Split(contentType, data)
//	if part, ok := parts.Find(body.MCPTTInfo); ok {
//		info, err := body.ParseInfo(part.Data)
//	}
//
//	whole := body.Join(body.Part{Type: body.SDP, Data: offer}, info.Part())
package body

import (
	"slices"
	"strings"
)

// A MediaType is the type of a part, in lower case and without parameters.
type MediaType string

// The media types of MCPTT signalling.
const (
	SDP            MediaType = "application/sdp"
	MCPTTInfo      MediaType = "application/vnd.3gpp.mcptt-info+xml"
	MCDataInfo     MediaType = "application/vnd.3gpp.mcdata-info+xml"
	MCPTTLocation  MediaType = "application/vnd.3gpp.mcptt-location-info+xml"
	MCDataLocation MediaType = "application/vnd.3gpp.mcdata-location-info+xml"
	MCPTTRegroup   MediaType = "application/vnd.3gpp.mcptt-regroup+xml"
	MCPTTFloor     MediaType = "application/vnd.3gpp.mcptt-floor-request+xml"
	MCPTTSigned    MediaType = "application/vnd.3gpp.mcptt-signed+xml"
	PIDF           MediaType = "application/pidf+xml"
	SimpleFilter   MediaType = "application/simple-filter+xml"
	PoCSettings    MediaType = "application/poc-settings+xml"
	ResourceLists  MediaType = "application/resource-lists+xml"
	ConferenceInfo MediaType = "application/conference-info+xml"
	MIKEY          MediaType = "application/mikey"
	SIPMessage     MediaType = "message/sip"
)

// TypeOf returns the media type of a Content-Type value. The spellings of mcptt-info that occur in
// TS 24.379 all become [MCPTTInfo].
func TypeOf(contentType string) MediaType {
	name, _, _ := strings.Cut(contentType, ";")
	switch name = strings.ToLower(strings.TrimSpace(name)); name {
	case "application/vnd.3gpp.mcpttinfo+xml", "application/vnd.3gpp.mcptt-info":
		return MCPTTInfo
	case "application/vnd.3gpp.mcdatainfo+xml", "application/vnd.3gpp.mcdata-info":
		return MCDataInfo
	}
	return MediaType(name)
}

// A Part is a whole body, or one part of a multipart body.
type Part struct {
	Type        MediaType
	ID          string `json:",omitempty"` // Content-ID, without its angle brackets
	Disposition string `json:",omitempty"` // Content-Disposition, with its parameters
	Data        []byte
}

// Parts are the parts of one body, in the order in which they came.
type Parts []Part

// Find returns the first part of a type.
func (p Parts) Find(t MediaType) (Part, bool) {
	i := slices.IndexFunc(p, func(part Part) bool { return part.Type == t })
	if i < 0 {
		return Part{}, false
	}
	return p[i], true
}

// A Service is MCPTT or MCData. Their info and location bodies differ only in names.
type Service uint8

// The services.
const (
	MCPTT Service = iota
	MCData
)

func (s Service) String() string { return pick(s, "MCPTT", "MCData") }

// InfoType returns the media type of the service's info body.
func (s Service) InfoType() MediaType { return pick(s, MCPTTInfo, MCDataInfo) }

// LocationType returns the media type of the service's location body.
func (s Service) LocationType() MediaType { return pick(s, MCPTTLocation, MCDataLocation) }

func pick[T any](s Service, mcptt, mcdata T) T {
	if s == MCData {
		return mcdata
	}
	return mcptt
}
