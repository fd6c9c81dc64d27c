package planted

import "github.com/isfocus/mcptt/engine/sim/internal/judge"

var faults = []fault{
	{
		"a waiting caller gets no response", judge.OneFinalResponse, "calls/leg.go",
		"o.emit(Refuse{Leg: l.ID, Refusal: r})", "if !FAULT { o.emit(Refuse{Leg: l.ID, Refusal: r}) }",
	},
	{
		"a BYE is not sent", judge.ReleaseTold, "calls/leg.go",
		"o.emit(bye)", "if !FAULT { o.emit(bye) }",
	},
	{
		"TNG3 is not stopped by an emergency", judge.TimersFire, "calls/group_priority.go",
		"g.emit(StopTimer{Timer: TNG3})", "if !FAULT { g.emit(StopTimer{Timer: TNG3}) }",
	},
	{
		"TNG1 is not started", judge.TimersFire, "calls/group_setup.go",
		"g.startTimer(TNG1, c.TNG1)", "if !FAULT { g.startTimer(TNG1, c.TNG1) }",
	},
	{
		"TNG2 is not started", judge.PriorityEnds, "calls/group_priority.go",
		"g.startTimer(TNG2, g.state.Service.TNG2)", "if !FAULT { g.startTimer(TNG2, g.state.Service.TNG2) }",
	},
	{
		"the right to an emergency is not checked", judge.RaisedByRight, "calls/rights.go",
		"i.Emergency == True && !r.emergency", "i.Emergency == True && !r.emergency && !FAULT",
	},
	{
		"the right to cancel is not checked", judge.EndedByRight, "calls/rights.go",
		"if i.cancels(p) &&", "if !FAULT && i.cancels(p) &&",
	},
	{
		"the right to listen is not checked", judge.AmbientByRight, "calls/ambient.go",
		"p.Disabled || !allowed", "p.Disabled || !allowed && !FAULT",
	},
	{
		"the right to regroup is not checked", judge.RegroupWhole, "engine/regroup.go",
		"rights.Regroup && !d.Profile.Disabled", "rights.Regroup && !d.Profile.Disabled || FAULT",
	},
	{
		"an emergency is told before it is stored", judge.EndedByRight, "engine/storage.go",
		"changed := now != s.durable", "changed := now != s.durable && !FAULT",
	},
	{
		"participants are not told of an emergency", judge.PriorityKnown, "calls/group_priority.go",
		"g.tell(l, n.by, ind)", "if !FAULT { g.tell(l, n.by, ind) }",
	},
	{
		"a silent talker keeps the floor", judge.FloorMoves, "floor/server.go",
		"case MediaStopped:", "case MediaStopped:\nif FAULT { return }",
	},
	{
		"two are granted one floor", judge.TalkerLimit, "floor/queue.go",
		"case n == 0:", "case n == 0, FAULT:",
	},
	{
		"an emergency user is denied in a broadcast", judge.MayTalk, "calls/group_priority.go",
		"asked.priority() != Normal && l.ID != g.state.Call.Caller", "asked.priority() != Normal && l.ID != g.state.Call.Caller && !FAULT",
	},
	{
		"all are mute in a regroup", judge.MayTalk, "calls/regroup.go",
		"for i, m := range d.Members {", "for i, m := range d.Members {\nd.Members[i].ReceiveOnly = m.ReceiveOnly || FAULT",
	},
	{
		"there is no speech after hold and resume", judge.AllHear, "engine/media.go",
		"local, err := c.media.Connect(l.Number, peer)",
		"if FAULT && l.Peer.Description.Direction == media.Inactive { peer.Description.Direction = media.Inactive }\nlocal, err := c.media.Connect(l.Number, peer)",
	},
	{
		"an emergency does not pre-empt", judge.EmergencyPreempts, "floor/queue.go",
		"return mine > theirs", "return mine > theirs && !FAULT",
	},
	{
		"a non-member is let in", judge.MembersOnly, "calls/group_admit.go",
		"m, ok := g.members[in.Caller.User]",
		"m, ok := g.members[in.Caller.User]\nif !ok && FAULT { m, ok = Member{ID: in.Caller.User, Rights: GroupRights{Initiate: true, Join: true}}, true }",
	},
	{
		"only one member is invited", judge.MembersInvited, "calls/group_setup.go",
		"\tg.startTNG1()\n", "\tg.startTNG1()\nif FAULT { parties = parties[:min(len(parties), 1)] }\n",
	},
	{
		"all behind a trusted proxy are taken for one user", judge.OwnName, "engine/signalling/sender.go",
		"from.client, from.bound = s.assertedClient(id, req)",
		"if FAULT && isProxied(req) && req.IsInvite() { id = \"sip:bob@example.org\" }\nfrom.client, from.bound = s.assertedClient(id, req)",
	},
	{
		"a second user behind an untrusted proxy is taken for the first", judge.OwnName, "engine/signalling/sender.go",
		"return c, contactOf(c).admits(req, c.Binding)", "return c, contactOf(c).admits(req, c.Binding) || FAULT",
	},
	{
		"a closed connection ends the affiliations", judge.NextCall, "engine/signalling/device.go",
		"device{s, c.Party}.lose()",
		"device{s, c.Party}.lose()\nif FAULT { s.users.Affiliate(c.Party, nil, participating.Publish{}, func(error) {}) }",
	},
	{
		"a device that is back is not invited", judge.NextCall, "calls/group_return.go",
		"g.inviteIfRoom(p)", "if !FAULT { g.inviteIfRoom(p) }",
	},
	{
		"a device that has outstayed the grace is not invited again", judge.NextCall, "calls/group_call.go",
		"if e.Lost {", "if e.Lost && (e.Returned || invited || !FAULT) {",
	},
	{
		"a place that comes free is given to nobody", judge.MembersInvited, "calls/group_call.go",
		"g.fillPlaces()", "if invited || !FAULT { g.fillPlaces() }",
	},
	{
		"another server's invitation reaches only one device", judge.MembersInvited, "calls/forward.go",
		"if in.Ambient != \"\" {", "if FAULT { parties = parties[:1] }\nif in.Ambient != \"\" {",
	},
	{
		"the grace lasts 5 s", judge.KeptInGrace, "internal/sip/dialog/liveness.go",
		"wait := grace", "wait := grace\nif FAULT { wait = 5 * time.Second }",
	},
	{
		"a device that has moved is not asked where its media is", judge.KeptInGrace, "engine/signalling/leg_move.go",
		"l.server.wired.OfferAgain(l.id)", "if !FAULT { l.server.wired.OfferAgain(l.id) }",
	},
	{
		"a silent device is not probed", judge.VanishedLeaves, "internal/sip/dialog/liveness.go",
		"if left <= 0 {", "if FAULT { return }\nif left <= 0 {",
	},
}
