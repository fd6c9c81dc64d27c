package client

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

// A FloorState is a state of the floor participant (TS 24.380 6.2.4).
type FloorState string

// The states.
const (
	NoFloor        FloorState = "start-stop" // the call is not up, or has no floor control
	NoPermission   FloorState = "has no permission"
	PendingRequest FloorState = "pending request"
	Queued         FloorState = "queued"
	HasPermission  FloorState = "has permission"
	PendingRelease FloorState = "pending release"
)

const (
	repeatAfter = 500 * time.Millisecond // T100, T101 and T104
	maxSends    = 3                      // C100, C101 and C104
	maxEarly    = 16                     // messages kept that overtook the SDP answer
)

// A participant is the floor state of a call, but for its FloorState.
type participant struct {
	wanted   bool          // the user holds the button: from Press or an implicit request until release or lose
	priority uint8         // set by Press, for each Floor Request
	repeat   *dialog.Timer // T100 or T101; every call of enter stops it, so it is started after that
	position *dialog.Timer // T104, from AskQueuePosition until the answer
	sequence *uint16       // of the last Idle or Taken; cleared when the server moves, as it counts afresh
	early    []Floor       // what came before the SDP, until startFloor takes it
	waiting  atomic.Int32  // packets in the mailbox
}

// FloorState returns the state of the floor participant.
func (call *Call) FloorState() FloorState { return *call.state.Load() }

// Press asks for the floor, with a priority unless that is zero. Before the call is up, it asks
// as soon as it is.
func (call *Call) Press(priority uint8) {
	call.post(func(*dialog.Dialog) {
		call.floor.wanted, call.floor.priority = true, priority
		switch call.FloorState() {
		case NoFloor:
		case HasPermission:
			call.sendFloor(call.floorRequest())
		default:
			call.request(0)
		}
	})
}

// Release gives up the floor, or the place in the queue.
func (call *Call) Release() { call.post(func(*dialog.Dialog) { call.release() }) }

// AskQueuePosition asks where our request stands.
func (call *Call) AskQueuePosition() {
	call.post(func(*dialog.Dialog) {
		call.repeat(&call.floor.position, floor.Message{Type: floor.QueuePositionRequest}, 0, func() {})
	})
}

// CancelQueued asks for the queued requests of the users to be cancelled, or with none, of all.
func (call *Call) CancelQueued(users ...calls.ID) {
	m := floor.Message{Type: floor.QueuedCancel, Purpose: new(floor.CancelRequest)}
	for _, user := range users {
		m.QueuedUsers = append(m.QueuedUsers, string(user))
	}
	call.SendFloor(m)
}

// SendFloor sends any floor message once, and changes no state.
func (call *Call) SendFloor(m floor.Message) { call.post(func(*dialog.Dialog) { call.sendFloor(m) }) }

func (call *Call) sendFloor(m floor.Message) {
	if call.remote == nil || !call.remote.Floor.IsValid() {
		return
	}
	m.SSRC = cmp.Or(m.SSRC, call.remote.FloorParams.FloorSSRC, call.ssrc)
	packet, err := m.Marshal()
	if err != nil {
		call.client.fail(call, err)
		return
	}
	call.ports.Load().floor.Send(packet, call.remote.Floor)
}

// repeat sends a message until its timer is stopped, or its counter runs out.
func (call *Call) repeat(timer **dialog.Timer, m floor.Message, sent int, giveUp func()) {
	(*timer).Stop()
	if sent == maxSends {
		giveUp()
		return
	}
	call.sendFloor(m)
	*timer = call.after(repeatAfter, func() { call.repeat(timer, m, sent+1, giveUp) })
}

func (call *Call) floorRequest() floor.Message {
	m := floor.Message{Type: floor.FloorRequest}
	if p := call.floor.priority; p > 0 {
		m.Priority = &p
	}
	return m
}

func (call *Call) request(sent int) {
	call.enter(PendingRequest)
	call.repeat(&call.floor.repeat, call.floorRequest(), sent, func() { call.enter(NoPermission) })
}

func (call *Call) release() {
	// A request that we gave up on may have been granted all the same.
	state, pressed := call.FloorState(), call.floor.wanted
	call.floor.wanted = false
	if state == HasPermission || pressed && state != NoFloor {
		call.sendRelease()
	}
}

func (call *Call) sendRelease() {
	call.enter(PendingRelease)
	call.repeat(&call.floor.repeat, floor.Message{Type: floor.FloorRelease}, 0, func() { call.enter(NoPermission) })
}

func (call *Call) enter(state FloorState) {
	call.floor.repeat.Stop()
	if state != call.FloorState() {
		call.state.Store(&state)
		call.client.emit(FloorChanged{Stamp: call.stamp(), State: state})
	}
	call.followFloor()
}

// startFloor follows an exchange of SDP (6.2.4.2).
func (call *Call) startFloor(implicitRequest bool) {
	p, answer := &call.floor, call.remote.FloorParams
	if call.opts.NoFloor || !call.remote.Floor.IsValid() {
		call.enter(NoFloor)
		return
	}
	state := call.FloorState()
	switch {
	case implicitRequest && (answer.Granted || answer.ImplicitRequest) && !p.wanted:
		call.sendRelease()
	case implicitRequest && answer.Granted:
		call.enter(HasPermission)
	case implicitRequest && answer.ImplicitRequest && state != HasPermission:
		call.enter(PendingRequest)
		p.repeat = call.after(repeatAfter, func() { call.request(1) })
	case state == NoFloor && p.wanted && !implicitRequest:
		call.request(0)
	case state == NoFloor:
		call.enter(NoPermission)
	default:
		call.followFloor()
	}
	early := p.early
	p.early = nil
	for _, e := range early {
		call.floorMessage(e)
	}
}

// restartFloor is for a server that has moved its floor address, as after a failover. It has
// granted and queued nothing, so a request that stood is made again.
func (call *Call) restartFloor() {
	call.floor.sequence = nil
	switch call.FloorState() {
	case PendingRequest, Queued:
		call.request(0)
	case HasPermission, PendingRelease:
		call.enter(NoPermission)
	}
}

// floorPacket runs on the socket's goroutine.
func (call *Call) floorPacket(packet []byte, from netip.AddrPort) {
	stamp := call.stamp()
	if call.dialog.Load() == nil || call.floor.waiting.Load() >= maxBacklog {
		return
	}
	messages, err := floor.Parse(packet)
	call.floor.waiting.Add(1)
	call.post(func(*dialog.Dialog) {
		call.floor.waiting.Add(-1)
		if err != nil {
			call.client.fail(call, fmt.Errorf("from %v: %w", from, err))
		}
		for _, m := range messages {
			call.floorMessage(Floor{Stamp: stamp, Message: m, From: from})
		}
	})
}

func (call *Call) floorMessage(e Floor) {
	if call.remote == nil {
		if len(call.floor.early) < maxEarly {
			call.floor.early = append(call.floor.early, e)
		}
		return
	}
	e.Stray = e.From != call.remote.Floor || call.FloorState() == NoFloor
	if !e.Stray {
		if e.Message.AckRequired {
			call.sendFloor(floor.Message{Type: floor.FloorAck, Source: new(floor.SourceParticipant), Acked: new(e.Message.Type)})
		}
		call.obey(e.Message)
	}
	e.State = call.FloorState()
	call.client.emit(e)
}

// obey makes the transition for a message (6.2.4.3 to 6.2.4.9).
func (call *Call) obey(m floor.Message) {
	state := call.FloorState()
	asking := state == PendingRequest || state == Queued
	switch m.Type {
	case floor.FloorGranted:
		switch {
		case state == PendingRelease:
		case call.floor.wanted || call.kind == body.AmbientListening:
			call.enter(HasPermission)
		default: // nobody is at the button, so the floor would stick
			call.sendRelease()
		}
	case floor.FloorDeny:
		if asking {
			call.lose()
		}
	case floor.QueuePositionInfo:
		call.floor.position.Stop()
		if queued := m.Queue == nil || m.Queue.Position != floor.NotQueued; queued && asking {
			call.enter(Queued)
		} else if !queued && (state == Queued || state == PendingRelease) {
			call.lose()
		}
	case floor.QueuedCancel:
		if asking && m.Purpose != nil && *m.Purpose == floor.CancelNotification {
			call.lose()
		}
	case floor.FloorRevoke:
		call.revoked(state)
	case floor.FloorIdle, floor.FloorTaken:
		call.announced(m, state)
	case floor.ReleaseMultiTalker:
		if m.User == string(call.user) && (state == PendingRelease || state == HasPermission) {
			call.lose()
		}
	}
}

func (call *Call) lose() {
	call.floor.wanted = false
	call.enter(NoPermission)
}

func (call *Call) revoked(state FloorState) {
	switch {
	case call.opts.IgnoreRevoke:
	case state == HasPermission:
		call.release()
	case state == NoPermission: // the server repeats it until it has a Release
		call.sendFloor(floor.Message{Type: floor.FloorRelease})
	}
}

// announced takes Idle or Taken. Either may have crossed our request, which therefore stands.
func (call *Call) announced(m floor.Message, state FloorState) {
	last := call.floor.sequence
	call.floor.sequence = m.Sequence
	if last != nil && m.Sequence != nil && *last == *m.Sequence {
		return // a duplicate
	}
	us := string(call.user)
	stillOurs := m.Indicator&floor.IndicatorDualFloor != 0 || m.Type == floor.FloorTaken &&
		(m.GrantedParty == us || slices.Contains(m.GrantedUsers, us) || m.Indicator&floor.IndicatorMultiTalker != 0 && len(m.GrantedUsers) == 0)
	if state == PendingRelease || state == HasPermission && !stillOurs || state == Queued && m.Type == floor.FloorIdle && !stillOurs {
		call.lose()
	}
}
