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
	var s Summary
	s.floor(messages[0])
	for _, next := range messages[1:] {
		s.add("then", next.Type.String())
	}
	s.routine = messages[0].Type == floor.FloorAck && len(messages) == 1
	return s
}

func (s *Summary) floor(m floor.Message) {
	s.Head = m.Type.String()
	s.Urgent = m.Indicator&(floor.IndicatorEmergency|floor.IndicatorImminentPeril) != 0
	s.add("by", short(m.GrantedParty))
	s.add("user", short(m.User))
	s.add("talkers", several(m.GrantedUsers))
	if m.Reject != nil {
		s.add("cause", fmt.Sprint(m.Reject.Cause, " ", causes[m.Type][m.Reject.Cause]))
	}
	if m.Queue != nil && m.Queue.Position == floor.NotQueued {
		s.add("not", "queued")
	} else if m.Queue != nil {
		s.add("position", fmt.Sprint(m.Queue.Position))
	}
	if m.Priority != nil {
		s.add("priority", fmt.Sprint(*m.Priority))
	}
	if m.Duration != nil {
		s.add("for", fmt.Sprint(*m.Duration, " s"))
	}
	if m.Acked != nil {
		s.add("of", strings.TrimPrefix(m.Acked.String(), "Floor "))
	}
	if m.Purpose != nil {
		s.add("", purposes[*m.Purpose])
	}
	if m.Result != nil {
		s.add("result", fmt.Sprint(*m.Result))
	}
	s.add("users", several(m.QueuedUsers))
	s.addIf(m.MayRequest != nil && !*m.MayRequest, "may not ask")
	s.addIf(m.Indicator&floor.IndicatorEmergency != 0, "emergency")
	s.addIf(m.Indicator&floor.IndicatorImminentPeril != 0, "imminent peril")
	s.addIf(m.Indicator&floor.IndicatorBroadcast != 0, "broadcast")
	s.addIf(m.Indicator&floor.IndicatorDualFloor != 0, "dual floor")
	s.addIf(m.Track != nil, "tracked")
}
