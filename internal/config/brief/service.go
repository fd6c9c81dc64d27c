package brief

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/internal/config/yamldoc"
)

// service reads the service configuration, which demands no protection unless it says so.
func service(v yamldoc.Value) *calls.Service {
	s := new(calls.Service)
	yamldoc.Fields{
		"tng2":                  yamldoc.Duration(&s.TNG2, 0),
		"private_hang_time":     yamldoc.Duration(&s.PrivateHangTime, 0),
		"private_with_floor":    yamldoc.Duration(&s.PrivateWithFloor, 0),
		"private_without_floor": yamldoc.Duration(&s.PrivateWithoutFloor, 0),

		"t1":          yamldoc.Duration(&s.T1, 0),
		"t2":          yamldoc.Duration(&s.T2, 0),
		"t3":          yamldoc.Duration(&s.T3, 0),
		"t7":          yamldoc.Duration(&s.T7, 0),
		"t8":          yamldoc.Duration(&s.T8, 0),
		"t11":         yamldoc.Duration(&s.T11, 0),
		"t12":         yamldoc.Duration(&s.T12, 0),
		"t20":         yamldoc.Duration(&s.T20, 0),
		"c7":          yamldoc.Int(&s.C7, 0, maxCount),
		"c20":         yamldoc.Int(&s.C20, 0, maxCount),
		"queue_depth": yamldoc.Int(&s.QueueDepth, 0, maxCount),

		"emergency_priority":      yamldoc.As(&s.EmergencyPriority, documents.ParseResourcePriority),
		"imminent_peril_priority": yamldoc.As(&s.ImminentPerilPriority, documents.ParseResourcePriority),
		"normal_priority":         yamldoc.As(&s.NormalPriority, documents.ParseResourcePriority),

		"confidentiality":    yamldoc.Bool(&s.Confidentiality),
		"integrity":          yamldoc.Bool(&s.Integrity),
		"max_authorisations": yamldoc.Int(&s.MaxAuthorisations, 0, maxCount),
	}.Read(v)
	return s
}
