package documents

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/docvalue"
)

const serviceSpace = "urn:3gpp:ns:mcpttServiceConfig:1.0"

// ParseService reads a service configuration (TS 24.484 8.4). As in the standard, signalling must
// be protected unless the document says otherwise. The error names every fault with its line.
func ParseService(data []byte) (*calls.Service, error) {
	return parseService("", data)
}

func parseService(file string, data []byte) (*calls.Service, error) {
	r := &reader{spaces: []string{serviceSpace}}
	s := r.root(data, "service-configuration-info").find("service-configuration-params/on-network")
	floor := s.find("fc-timers-counters")
	grace, depth := floor.find("T3-stop-talking-grace"), s.find("floor-control-queue/depth")
	service := calls.Service{
		TNG2: s.find("emergency-call/group-time-limit").duration(),

		PrivateHangTime:     s.find("private-call/hang-time").timer(),
		PrivateWithFloor:    s.find("private-call/max-duration-with-floor-control").duration(),
		PrivateWithoutFloor: s.find("private-call/max-duration-without-floor-control").duration(),

		T1:         floor.find("T1-end-of-rtp-media").timer(),
		T2:         s.find("transmit-time/time-limit").timer(),
		T3:         orNone(grace, grace.duration()),
		T7:         floor.find("T7-floor-idle").timer(),
		T8:         floor.find("T8-floor-revoke").timer(),
		T11:        floor.find("T11-end-of-RTP-dual").timer(),
		T12:        floor.find("T12-stop-talking-dual").timer(),
		T20:        floor.find("T20-floor-granted").timer(),
		C7:         floor.find("C7-floor-idle").limit(),
		C20:        floor.find("C20-floor-granted").limit(),
		QueueDepth: orNone(depth, depth.count(0)),

		EmergencyPriority:     s.find("emergency-resource-priority").resourcePriority(),
		ImminentPerilPriority: s.find("imminent-peril-resource-priority").resourcePriority(),
		NormalPriority:        s.find("normal-resource-priority").resourcePriority(),

		Confidentiality:   s.find("signalling-protection/confidentiality-protection").demanded(),
		Integrity:         s.find("signalling-protection/integrity-protection").demanded(),
		MaxAuthorisations: s.find("max-simultaneous-authorizations").limit(),
	}
	if err := r.err(file); err != nil {
		return nil, err
	}
	return service.WithDefaults(), nil
}

func (s selection) resourcePriority() calls.ResourcePriority {
	if len(s.elements) == 0 {
		return ""
	}
	priority, err := ParseResourcePriority(
		s.find("resource-priority-namespace").text() + "." + s.find("resource-priority-priority").text())
	if err != nil {
		s.r.fail(s.elements[0], "%w", err)
	}
	return priority
}

// ParseResourcePriority reads a namespace and a priority, such as "mcpttp.15" (RFC 4412 3.1).
func ParseResourcePriority(text string) (calls.ResourcePriority, error) {
	return docvalue.ParseResourcePriority(text)
}

// demanded reads a kind of protection. It is on when the element is absent (TS 24.379 6.6.2.3.1)
// and, by the schema's default, when it is empty.
func (s selection) demanded() bool {
	return len(s.elements) == 0 || s.present()
}
