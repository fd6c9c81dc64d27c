package explore

import (
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
)

// sequences are several lines that belong together, and that single moves would seldom put in this order.
var sequences = []func(*generator, *world.Actor){
	(*generator).holdAndResume, (*generator).interrupt, (*generator).interruptBroadcast, (*generator).callRegroup,
}

// pause lets a request and its answer pass, and sometimes lets something else happen too.
func (d *generator) pause() {
	d.play("wait " + (4*d.world.Network.Latency + 40*time.Millisecond).String())
	if d.chance(15) {
		d.next()
	}
}

func inGroup(a *world.Actor, g group) bool {
	return slices.ContainsFunc(a.Calls, func(c *world.Call) bool { return established(c) && short(c.Group()) == g.name })
}

// participants returns the clients that are in a group's call.
func (d *generator) participants(g group) []*world.Actor {
	return slices.DeleteFunc(slices.Clone(d.world.Actors), func(a *world.Actor) bool { return !inGroup(a, g) })
}

// member returns a client of one of a group's members, most often one that runs.
func (d *generator) member(g group) *world.Actor {
	for {
		if a := d.client(); slices.Contains(g.members, short(a.User)) && (!a.Vanished || d.chance(5)) {
			return a
		}
	}
}

// convene has a client start a group's call, unless it is in it, and has the others come.
func (d *generator) convene(a *world.Actor, g group, options string) {
	verb := g.verb()
	if !inGroup(a, g) {
		d.play(a.Name + verb + g.name + options)
		d.pause()
	}
	came := false
	for _, other := range d.world.Actors {
		rings := slices.ContainsFunc(other.Calls, func(c *world.Call) bool { return c.Ringing && short(c.Group()) == g.name })
		if rings {
			d.play(other.Name + " answers in " + g.name)
			came = true
		} else if g.chat && other != a && other.Peer != other && !other.Vanished && !inGroup(other, g) && d.chance(70) {
			d.play(other.Name + verb + g.name)
			came = true
		}
	}
	if came {
		d.pause()
	}
}

func (d *generator) holdAndResume(a *world.Actor) {
	g := d.groupOf(a)
	d.convene(a, g, "")
	d.play(a.Name + " holds in " + g.name)
	d.pause()
	d.play(a.Name + " resumes in " + g.name)
}

// interrupt has one participant take the floor, and another raise an emergency and ask for it.
func (d *generator) interrupt(a *world.Actor) {
	g := d.anyGroup(a)
	d.convene(a, g, "")
	d.play(a.Name + " presses" + d.maybe(50, "priority 9") + " in " + g.name)
	d.raiseAgainst(a, g)
}

func (d *generator) interruptBroadcast(a *world.Actor) {
	g := d.anyGroup(a)
	d.convene(a, g, " broadcast"+d.implicit())
	d.raiseAgainst(a, g)
}

func (d *generator) raiseAgainst(talker *world.Actor, g group) {
	others := slices.DeleteFunc(d.participants(g), func(a *world.Actor) bool { return a == talker })
	if len(others) == 0 {
		return
	}
	name := others[d.IntN(len(others))].Name
	d.play(name + " reinvites " + d.oneOf("emergency", "emergency", "emergency", "imminent-peril") + " in " + g.name)
	d.pause()
	d.play(name + " presses in " + g.name)
	if d.chance(30) {
		d.play(talker.Name + " reinvites cancel-emergency in " + g.name)
	}
}

func (d *generator) callRegroup(a *world.Actor) {
	d.play(d.createRegroup(a))
	d.pause()
	d.convene(a, d.patches[len(d.patches)-1], d.implicit())
}

// calm first sees to it that there is a call for the checks to try. It prefers one that has been through the faults.
func (d *generator) calm() {
	lasting := slices.Concat(d.groups, d.patches)
	if d.temporary != nil {
		lasting = append(lasting, *d.temporary)
	}
	lasting = slices.DeleteFunc(lasting, func(g group) bool { return !g.lasting })
	underWay := func() bool {
		return slices.ContainsFunc(append(lasting, d.fallback), func(g group) bool { return len(d.participants(g)) > 1 })
	}
	for _, s := range d.world.Servers {
		if s.Running() == nil {
			d.play(s.Name + " restarts")
		}
	}
	if len(lasting) > 0 && !underWay() {
		g := lasting[d.IntN(len(lasting))]
		d.convene(d.member(g), g, "")
	}
	for range 2 {
		if !underWay() {
			d.mend()
			d.convene(d.member(d.fallback), d.fallback, "")
		}
	}
	d.play("calm")
}

// mend ends the faults that keep clients out of the fallback group's call.
func (d *generator) mend() {
	d.play("network heals")
	for _, a := range d.world.Actors {
		if a.Host().IsCutOff() {
			d.play(a.Name + " is reconnected")
		}
		if a.Peer == a {
			continue
		}
		if a.Vanished {
			d.play(a.Name + " " + d.reboot(a))
		} else if reachable, _ := a.Reachable(); !reachable && a.Peer == nil {
			d.play(a.Name + " registers")
		}
		if !slices.ContainsFunc(a.Groups, func(id calls.ID) bool { return short(id) == d.fallback.name }) {
			d.play(a.Name + " affiliates to " + d.fallback.name)
		}
		if a.Manner.Decline != 0 {
			d.play(a.Name + " now answers")
		}
	}
	d.pause()
}
