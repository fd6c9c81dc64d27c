package scenario

import (
	"maps"
	"math"
	"strings"
	"time"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/client"
)

func init() {
	maps.Copy(actorVerbs, map[string]func(*line) act{
		"presses": inCall(func(l *line) callAct {
			var priority uint8
			l.options(options{"priority": into(&priority, l.octet)})
			return plain(func(c *world.Call) { c.Press(priority) })(l)
		}),
		"releases":      inCall(plain((*world.Call).Release)),
		"asks position": inCall(plain((*world.Call).AskQueuePosition)),
		"cancels queued": inCall(func(l *line) callAct {
			if l.accept("all") {
				return plain(func(c *world.Call) { c.CancelQueued() })(l)
			}
			users := l.ids()
			return plain(func(c *world.Call) { c.CancelQueued(users...) })(l)
		}),
		"sends": inCall(func(l *line) callAct {
			m := l.floorMessage(nil)
			return plain(func(c *world.Call) { c.SendFloor(m) })(l)
		}),

		"talks": inCall(func(l *line) callAct { return l.talk(l.duration(), true) }),
		"starts talking": inCall(func(l *line) callAct {
			d := time.Hour
			if l.accept("for") {
				d = l.duration()
			}
			return l.talk(d, false)
		}),
		"stops talking": inCall(plain((*world.Call).StopTalking)),
		"speaks": inCall(func(l *line) callAct {
			d := l.duration()
			return func(a *world.Actor, c *world.Call) error {
				c.Press(0)
				a.Talk(c, d, client.Burst{Release: true})
				l.run.pause = max(l.run.pause, d)
				return nil
			}
		}),
	})
}

// talk refuses a client that would send nothing, as a later "hears nothing" would then prove nothing.
func (l *line) talk(d time.Duration, wait bool) callAct {
	regardless := l.accept("regardless")
	return func(a *world.Actor, c *world.Call) error {
		if c.FloorState() == client.NoPermission && !regardless {
			return world.Impossible(`%s does not have the floor; press first, or talk "regardless"`, a.Name)
		}
		a.Talk(c, d, client.Burst{Regardless: regardless})
		if wait {
			l.run.pause = max(l.run.pause, d)
		}
		return nil
	}
}

// floorTypes has the messages by their names, such as "Floor Granted".
var floorTypes = func() map[string]floor.MessageType {
	types := map[string]floor.MessageType{}
	for t := range floor.ReleaseMultiTalker + 1 {
		if !strings.HasPrefix(t.String(), "subtype") {
			types[t.String()] = t
		}
	}
	return types
}()

var indicators = map[string]floor.Indicator{
	"normal": floor.IndicatorNormal, "broadcast": floor.IndicatorBroadcast, "system": floor.IndicatorSystem,
	"emergency": floor.IndicatorEmergency, "imminent-peril": floor.IndicatorImminentPeril, "queueing": floor.IndicatorQueueing,
	"dual-floor": floor.IndicatorDualFloor, "temporary-group": floor.IndicatorTemporaryGroup, "multi-talker": floor.IndicatorMultiTalker,
}

// floorMessage reads a message's name, and then its fields among any other options.
func (l *line) floorMessage(other options) (m floor.Message) {
	m.Type, _ = choose(l, "a floor message", floorTypes)
	track := func() *floor.TrackInfo {
		if m.Track == nil {
			m.Track = new(floor.TrackInfo)
		}
		return m.Track
	}
	l.options(other, options{
		"ack-required": set(&m.AckRequired, true),
		"priority":     func() { m.Priority = new(l.octet()) },
		"user":         func() { m.User = string(l.id()) },
		"by":           func() { m.GrantedParty = string(l.id()) },
		"duration":     func() { m.Duration = new(uint16(l.duration().Seconds())) },
		"sequence":     func() { m.Sequence = new(uint16(l.number(0, math.MaxUint16))) },
		"cause":        func() { m.Reject = &floor.Reject{Cause: floor.Cause(l.octet())} },
		"position":     func() { m.Queue = &floor.QueueInfo{Position: l.octet()} },
		"source":       func() { m.Source = new(floor.Source(l.octet())) },
		"acked":        func() { m.Acked = new(floor.MessageType(l.octet())) },
		"purpose":      func() { m.Purpose = new(floor.CancelPurpose(l.octet())) },
		"media-flow":   func() { m.MediaFlow = new(oneOf(l, "a truth value", "true", "false") == "true") },
		"indicator": func() {
			bit, _ := choose(l, "an indicator", indicators)
			m.Indicator |= bit
		},
		"track":            func() { track().References = append(track().References, uint32(l.number(0, math.MaxInt32))) },
		"track-queueing":   func() { track().Queueing = true },
		"participant-type": func() { track().ParticipantType = l.text() },
	})
	return m
}
