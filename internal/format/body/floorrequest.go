package body

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	floorRequestSpace = "urn:3gpp:ns:mcpttFloorRequest:1.0"

	// maxReferences is what the Track Info field of a floor message can hold (TS 24.380 8.2.3.13).
	maxReferences = 63
)

// FloorRequest is the body with which a non-controlling function tells the controlling function of a
// talker that it already has (TS 24.379 F.5).
type FloorRequest struct {
	Dual      bool // <floor-type> is "dual" and not "general"
	SSRC      uint32
	Priority  uint8
	User      calls.ID
	Track     TrackInfo
	Indicator uint16 // the bits of the Floor Indicator field
}

// TrackInfo is the path back to a floor participant. The schema asks for at least one reference.
type TrackInfo struct {
	Queueing        bool
	ParticipantType string
	References      []uint32
}

// ParseFloorRequest reads a floor request body, which must name its user.
func ParseFloorRequest(data []byte) (FloorRequest, error) {
	return parse("floor request", data, readFloorRequest, "mcptt-floor-request")
}

func readFloorRequest(r *reader, root *xmldoc.Element) FloorRequest {
	value := func(parent *xmldoc.Element, name string) string { return r.one(parent.All(name, floorRequestSpace)) }
	number := func(parent *xmldoc.Element, name string, bits int) uint64 {
		return r.number(parent.Child(name, floorRequestSpace), value(parent, name), bits)
	}
	track := root.Child("track-info", floorRequestSpace)
	f := FloorRequest{
		Dual:      oneOf(r, root, value(root, "floor-type"), "general", "dual") == "dual",
		SSRC:      uint32(number(root, "ssrc", 32)),
		Priority:  uint8(number(root, "floor-priority", 8)),
		User:      r.id(root, r.need(root, "<user-id>", value(root, "user-id"))),
		Indicator: uint16(number(root, "floor-indicator", 16)),
		Track: TrackInfo{
			Queueing:        r.indication(track, value(track, "queueing-capability")) == True,
			ParticipantType: r.text(track, value(track, "participant-type")),
		},
	}
	for _, e := range track.All("floor-participant-reference", floorRequestSpace) {
		if e.Text != "" {
			f.Track.References = append(f.Track.References, uint32(r.number(e, e.Text, 32)))
		}
	}
	if len(f.Track.References) > maxReferences {
		r.fail(track, "more than %d references", maxReferences)
	}
	return f
}

// Part writes the body.
func (f FloorRequest) Part() Part {
	floorType, queueing := "general", "0"
	if f.Dual {
		floorType = "dual"
	}
	if f.Track.Queueing {
		queueing = "1"
	}
	w := xmldoc.NewWriter("mcptt-floor-request", floorRequestSpace)
	w.Leaf("floor-type", floorType).Leaf("ssrc", decimal(f.SSRC))
	w.Leaf("floor-priority", decimal(f.Priority)).Leaf("user-id", string(f.User))
	w.Start("track-info").Leaf("queueing-capability", queueing)
	w.Start("participant-type").Text(f.Track.ParticipantType).End()
	for _, reference := range f.Track.References {
		w.Leaf("floor-participant-reference", decimal(reference))
	}
	w.End().Leaf("floor-indicator", decimal(f.Indicator))
	return Part{Type: MCPTTFloor, Data: w.Bytes()}
}
