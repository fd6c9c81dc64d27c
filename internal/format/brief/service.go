package brief

import (
	"cmp"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/docvalue"
	"github.com/isfocus/mcptt/internal/format/yamldoc"
)

// service reads the service configuration, which demands no protection unless it says so.
func service(v yamldoc.Value) *calls.Service {
	s := new(calls.Service)
	yamldoc.Fields{
		"tng2":                  yamldoc.Duration(&s.TNG2, 0),
		"private_hang_time":     timer(&s.PrivateHangTime),
		"private_with_floor":    yamldoc.Duration(&s.PrivateWithFloor, 0),
		"private_without_floor": yamldoc.Duration(&s.PrivateWithoutFloor, 0),

		"t1":          timer(&s.T1),
		"t2":          timer(&s.T2),
		"t3":          orNone(&s.T3, yamldoc.Duration(&s.T3, 0)),
		"t7":          timer(&s.T7),
		"t8":          timer(&s.T8),
		"t11":         timer(&s.T11),
		"t12":         timer(&s.T12),
		"t20":         timer(&s.T20),
		"c7":          yamldoc.Int(&s.C7, 1, maxCount),
		"c20":         yamldoc.Int(&s.C20, 1, maxCount),
		"queue_depth": orNone(&s.QueueDepth, yamldoc.Int(&s.QueueDepth, 0, maxCount)),

		"emergency_priority":      yamldoc.As(&s.EmergencyPriority, docvalue.ParseResourcePriority),
		"imminent_peril_priority": yamldoc.As(&s.ImminentPerilPriority, docvalue.ParseResourcePriority),
		"normal_priority":         yamldoc.As(&s.NormalPriority, docvalue.ParseResourcePriority),

		"confidentiality":    yamldoc.Bool(&s.Confidentiality),
		"integrity":          yamldoc.Bool(&s.Integrity),
		"max_authorisations": yamldoc.Int(&s.MaxAuthorisations, 1, maxCount),
	}.Read(v)
	return s
}

// timer reads a time that has a default, for which a zero would be mistaken.
func timer(p *time.Duration) yamldoc.Reader { return yamldoc.Duration(p, time.Millisecond) }

// orNone keeps a zero that was written from being taken for the default: to package calls, none is negative.
func orNone[T int | time.Duration](p *T, read yamldoc.Reader) yamldoc.Reader {
	return func(v yamldoc.Value) {
		read(v)
		*p = cmp.Or(*p, -1)
	}
}
