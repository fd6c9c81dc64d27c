package judge

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
)

const (
	// settling outlasts a transaction that times out, and another that this starts.
	settling = 2*transactionLife + 7*time.Second
	// patience outlasts a set-up in which one member after another is invited, and rings in vain.
	patience = 10 * time.Minute
)

// A participant is a client's established call, and the server's side of it.
type participant struct {
	*leg
	actor *world.Actor
	call  *world.Call
}

// Calm ends all faults and all speech, lets the world settle, and checks what must hold by then.
// It tries each participant's floor. What it finds comes from Err.
func (j *Judge) Calm() error {
	w := j.world
	if err := w.Mend(); err != nil {
		return err
	}
	for _, a := range w.Actors {
		for _, call := range a.Calls {
			call.StopTalking()
		}
	}
	w.Run(settling)
	if !j.allAnswered() {
		w.RunUntil(patience, j.allAnswered)
		w.Run(settling)
	}
	j.awaitVanished()
	j.checkAnswered()
	for _, l := range j.legs {
		if l.far != nil && l.released && l.far.legs[l.callID] != nil && l.far.legs[l.callID].ended == never {
			j.group(l.group).diverged = true
		}
	}
	j.Tally[calmChecked]++
	j.Tally.countIf(len(j.participants()) > 0, calmInCall)
	priorities, err := j.checkGroups()
	if err != nil {
		return err
	}
	if err := j.checkTold(); err != nil {
		return err
	}
	j.checkMissedByes()
	j.checkKnown(priorities)
	j.checkFloors()
	j.checkRegroups()
	return nil
}

func (j *Judge) allAnswered() bool {
	return !slices.ContainsFunc(j.invites, func(r *request) bool { return r.ended == never && j.answerable(r) })
}

// WindDown judges the world's wind-down, in which an administrator ends the priority states.
func (j *Judge) WindDown() error {
	for _, g := range j.groups {
		g.dependent = true // so its state is followed no further
	}
	err := j.world.WindDown()
	j.checkAnswered()
	return cmp.Or(j.Err(), err)
}

// checkAnswered is for when every INVITE has had time for its response.
func (j *Judge) checkAnswered() {
	for _, r := range j.invites {
		if r.ended == never && j.answerable(r) {
			j.violated(OneFinalResponse, "the INVITE of %s has none after %v", r.user, j.now()-r.at)
		}
	}
}

// participants returns those whom their server has to serve, as far as the wire shows.
func (j *Judge) participants() (all []participant) {
	for _, a := range j.world.Actors {
		for _, call := range a.Calls {
			if l := j.near[call.CallID()]; l != nil && l.up() && l.reachable() && !l.unaccounted && !j.mayBeMistaken(l, call) && call.Server.Audio.IsValid() && (j.controlled(l) || !j.diverged(l)) {
				all = append(all, participant{l, a, call})
			}
		}
	}
	return all
}

// reachable reports whether the server has the present flow of the leg's client. By UDP, that outlives a registration.
func (l *leg) reachable() bool {
	a := l.device.actor
	return !l.device.absent() || !a.TCP && a.Proxy == nil && a.Addr == l.invite.peer && a.Addr == l.device.flow
}

// blame returns the invariant that a failure of the leg breaks: that of the grace if its device has been away, or else the usual one.
func (l *leg) blame(usual Invariant) Invariant {
	if l.interrupted && !l.outstayed {
		return KeptInGrace
	}
	return usual
}

// checkMissedByes looks for a client that holds on to a call, because its BYE went to a flow that it had left.
func (j *Judge) checkMissedByes() {
	for _, a := range j.world.Actors {
		for _, call := range a.Calls {
			l := j.near[call.CallID()]
			if l != nil && l.released && !l.doubtful && !l.abandoned && l.confirmed != never && l.device.actor != nil && !l.device.absent() &&
				l.sentTo != l.device.flow && l.server.crashed < l.ended && l.device.back-l.device.away < grace && l.device.away < l.ended+j.slack && l.ended < l.device.back {
				j.violated(ReleaseTold, "%v is back within the grace, and its BYE went only to %v", l, l.sentTo)
			}
		}
	}
}

// mayBeMistaken reports a leg behind a NAT that was given the very ports to which its user still sends
// for a call that a crash has lost. No server can tell those packets from the leg's own.
func (j *Judge) mayBeMistaken(l *leg, call *world.Call) bool {
	return l.nat && slices.ContainsFunc([]netip.AddrPort{call.Server.Audio, call.Server.Floor}, func(port netip.AddrPort) bool {
		at, seen := j.strays[stray{l.user, port}]
		return seen && at >= l.invite.at
	})
}

// checkGroups checks the priority that an administrator is shown for each group, and returns those that are raised.
func (j *Judge) checkGroups() (map[calls.ID]calls.Priority, error) {
	priorities := map[calls.ID]calls.Priority{}
	for _, s := range j.world.Servers {
		groups, err := s.Groups()
		if err != nil {
			return nil, err
		}
		for _, g := range groups {
			priorities[g.ID] = g.Priority
		}
	}
	for _, l := range j.legs {
		if l.group != "" {
			priorities[l.group] = cmp.Or(priorities[l.group], calls.Normal)
			j.priorityStated(l.server, l.group, priorities[l.group], "the list of groups")
		}
	}
	return priorities, nil
}

func (j *Judge) checkKnown(priorities map[calls.ID]calls.Priority) {
	all := slices.DeleteFunc(j.participants(), func(p participant) bool { return p.refusedChange })
	for _, p := range all {
		truth := priorities[p.group]
		if p.group == "" { // a private call has no state but what its parties agree on
			i := slices.IndexFunc(all, func(other participant) bool { return other.session == p.session })
			truth = all[i].known
		}
		j.Tally[priorityCompared]++
		if p.known != truth && p.noticed != truth {
			j.violated(PriorityKnown, "%v takes the priority for %s, and it is %s", p.leg, p.known, truth)
		}
	}
}

// checkTold looks for a client in a call that its server no longer has, and has sent no BYE for.
func (j *Judge) checkTold() error {
	for _, s := range j.world.Servers {
		inProgress, err := s.Calls()
		if err != nil {
			return err
		}
		j.checkVanished(j.servers[s.Addr.Addr()], inProgress)
		for _, p := range j.participants() {
			if p.server.Server == s && !p.shown(inProgress) {
				j.violated(p.blame(ReleaseTold), "%v has had no BYE, and the server has no such call", p.leg)
			}
		}
	}
	return nil
}

// checkFloors has each participant in turn ask for a floor that nobody has used for a minute, and say a word.
func (j *Judge) checkFloors() {
	for _, p := range j.participants() {
		p.call.Release()
	}
	j.world.Run(0)
	for _, p := range j.participants() {
		if !p.up() || p.ambient != "" && !p.listenedTo() {
			continue
		}
		if p.ambient != "" || p.session.duplex {
			j.checkHeard(p)
			continue
		}
		if p.call.FloorState() == client.NoFloor {
			continue
		}
		p.answer = nil
		p.call.Press(0)
		j.world.Run(0)
		switch m := p.answer; {
		case !p.up():
		case m == nil:
			j.violated(p.blame(FloorMoves), "%v presses, and gets no answer", p.leg)
		case m.Type == floor.FloorGranted:
			j.Tally[floorTried]++
			j.checkHeard(p)
		case m.Type != floor.FloorDeny || !j.mayDeny(p, m.Reject.Cause):
			j.violated(FloorMoves, "%v presses, and gets %v %v", p.leg, m.Type, m.Reject)
		}
		p.call.Release()
		j.world.Run(0)
	}
}

func (j *Judge) mayDeny(p participant, cause floor.Cause) bool {
	switch cause {
	case floor.DenyOnlyOneParticipant:
		return !slices.ContainsFunc(j.participants(), func(other participant) bool { return j.sameCall(p, other) })
	case floor.DenyReceiveOnly:
		return j.mayOnlyListen(p.leg)
	}
	return false
}

// sameCall reports whether two participants surely are in one call.
func (j *Judge) sameCall(a, b participant) bool {
	return a.leg != b.leg && (a.session == b.session || a.group != "" && a.group == b.group && !j.diverged(a.leg))
}

func (j *Judge) checkHeard(talker participant) {
	if talker.held {
		return
	}
	began := j.now()
	talker.actor.Talk(talker.call, world.FrameTime, client.Burst{Regardless: talker.ambient != ""})
	j.world.Run(world.FrameTime)
	for _, p := range j.participants() {
		if !j.sameCall(talker, p) || p.held || !talker.up() {
			continue
		}
		if !slices.ContainsFunc(p.heard, func(f frame) bool { return f.talker == talker.leg && f.at >= began }) {
			j.violated(p.blame(talker.blame(AllHear)), "%v does not hear %v", p.leg, talker.leg)
		}
		j.Tally.countIf(p.interrupted, hearsAgain)
		j.Tally.countIf(talker.resumed, heardAfterHold)
		j.Tally.countIf(j.group(talker.group).patched, heardInPatch)
	}
}

// callGroup has a member call a group, for regroupAnswered to judge the response.
func (j *Judge) callGroup(group calls.ID) {
	d := j.document(group)
	if d == nil {
		return
	}
	for _, a := range j.world.Actors {
		if _, member := d.Member(a.User); member && !a.Vanished && a.Home == j.world.Home(group) {
			o := client.CallOptions{Group: group}
			if d.Chat {
				o.Type = body.Chat
			}
			if err := a.Call(o); err == nil {
				j.world.Run(j.slack)
				return
			}
		}
	}
}
