package ladder

import (
	"fmt"
	"strings"

	"github.com/isfocus/mcptt/floor"
)

var causes = map[floor.MessageType]map[floor.Cause]string{
	floor.FloorDeny: {
		floor.DenyAnotherHasPermission: "another talks", floor.DenyInternalError: "internal error",
		floor.DenyOnlyOneParticipant: "alone", floor.DenyReceiveOnly: "receive only", floor.DenyQueueFull: "queue full",
	},
	floor.FloorRevoke: {
		floor.RevokeOnlyOneClient: "alone", floor.RevokeTooLong: "too long",
		floor.RevokeNoPermission: "no permission", floor.RevokePreempted: "pre-empted",
	},
}

var purposes = map[floor.CancelPurpose]string{
	floor.CancelRequest: "request", floor.CancelResponse: "response", floor.CancelNotification: "notification",
}

func summariseFloor(data []byte) Summary {
	messages, err := floor.Parse(data)
	switch {
	case err != nil:
		return unreadable(data)
	case len(messages) == 0:
		return Summary{Head: "RTCP", routine: true}
	}
	m := messages[0]
	d := floorDetails(m)
	for _, next := range messages[1:] {
		d.add("then", next.Type.String())
	}
	return Summary{
		Head: m.Type.String(), Detail: d.String(),
		Urgent:  m.Indicator&(floor.IndicatorEmergency|floor.IndicatorImminentPeril) != 0,
		routine: m.Type == floor.FloorAck && len(messages) == 1,
	}
}

func floorDetails(m floor.Message) (d details) {
	d.add("by", short(m.GrantedParty))
	d.add("user", short(m.User))
	d.add("talkers", several(m.GrantedUsers))
	if m.Reject != nil {
		d.add("cause", fmt.Sprint(m.Reject.Cause, " ", causes[m.Type][m.Reject.Cause]))
	}
	if m.Queue != nil && m.Queue.Position == floor.NotQueued {
		d.add("not", "queued")
	} else if m.Queue != nil {
		d.add("position", fmt.Sprint(m.Queue.Position))
	}
	if m.Priority != nil {
		d.add("priority", fmt.Sprint(*m.Priority))
	}
	if m.Duration != nil {
		d.add("for", fmt.Sprint(*m.Duration, " s"))
	}
	if m.Acked != nil {
		d.add("of", strings.TrimPrefix(m.Acked.String(), "Floor "))
	}
	if m.Purpose != nil {
		d.add("", purposes[*m.Purpose])
	}
	if m.Result != nil {
		d.add("result", fmt.Sprint(*m.Result))
	}
	d.add("users", several(m.QueuedUsers))
	d.addIf(m.MayRequest != nil && !*m.MayRequest, "may not ask")
	d.addIf(m.Indicator&floor.IndicatorEmergency != 0, "emergency")
	d.addIf(m.Indicator&floor.IndicatorImminentPeril != 0, "imminent peril")
	d.addIf(m.Indicator&floor.IndicatorBroadcast != 0, "broadcast")
	d.addIf(m.Indicator&floor.IndicatorDualFloor != 0, "dual floor")
	d.addIf(m.Track != nil, "tracked")
	return d
}
