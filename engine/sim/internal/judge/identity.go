package judge

import (
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/client"
)

// checkCaller takes an invitation. The caller whom it names must have called that session.
func (j *Judge) checkCaller(l *leg) {
	called := func(in *leg) bool {
		mayBelong := in.session == l.session || in.session == nil && (in.ended >= l.session.began-j.slack || in.doubtful)
		return in.server == l.server && in.invite.direction == inbound && in.caller == l.caller && mayBelong
	}
	if !slices.ContainsFunc(j.legs, called) {
		j.violated(OwnName, "%v is invited in the name of %s, who has not called", l, l.caller)
	}
}

// checkRaiser takes a re-INVITE or a MESSAGE that tells of an emergency, a peril or an alert, and says whose it is.
func (j *Judge) checkRaiser(r *request, m *message) {
	by := m.id("mcptt-calling-user-id")
	if by == "" || after(calls.Normal, r.asked) == calls.Normal && r.asked.Alert != calls.True {
		return
	}
	if !j.inFamily(r.group, func(g *group) bool { return g.askers[by] }) {
		j.violated(OwnName, "a %s tells of an emergency, a peril or an alert of %s, who has raised none", r.method, by)
	}
}

// checkRegistered takes a 2xx. A client that the server has never admitted can only have been taken for another.
func (j *Judge) checkRegistered(s *server, r *request) {
	if r.actor == nil || r.actor.Peer != nil || !slices.Contains([]string{"INVITE", "MESSAGE", "PUBLISH", "SUBSCRIBE"}, r.method) {
		return
	}
	d := j.deviceOf(s, r, "")
	if r.method == "PUBLISH" && r.actor.ByPublish {
		d.admitted = true
	}
	if !d.admitted && d.registering == 0 {
		j.violated(OwnName, "the %s of %v, who is not registered, gets %d", r.method, d, r.status)
	}
}

// checkProved takes a 2xx in a dialog. Until a device has registered on a new flow, its requests there are anybody's.
func (j *Judge) checkProved(r *request) {
	l := r.leg
	if l == nil || r.unproved == nil || r.initial() || r.method == "CANCEL" {
		return
	}
	// A REGISTER that came just after it may have been served first.
	if !l.device.maySend(*r.unproved) && !l.doubtful && !l.device.rebooted && !l.isProxied() {
		j.violated(OwnName, "the %s of %v gets %d on a flow that it has not registered on", r.method, l, r.status)
	}
}

// checkAddressee takes an invitation or a MESSAGE as a client gets it.
func (j *Judge) checkAddressee(a *world.Actor, r client.Received) {
	to := r.Info.RequestURI
	if j.world == nil || a.Peer != nil || to == a.User {
		return
	}
	if slices.ContainsFunc(j.world.Actors, func(other *world.Actor) bool { return other.User == to }) {
		j.violated(OwnName, "%s is sent what is for %s", a.Name, to)
	}
}
