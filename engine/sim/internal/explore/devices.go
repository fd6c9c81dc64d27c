package explore

import (
	"slices"
	"strings"
	"time"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
)

// A proxy is the one that a stage may have in front of its first server.
type proxy struct {
	declared, untrusted bool
	clients             int // that have been put behind it so far
}

func (s *stage) declareProxy() {
	if !s.mobile || !s.chance(30) {
		return
	}
	s.proxy = proxy{declared: true, untrusted: s.chance(25)}
	line := "proxy edge" + s.maybe(30, "tcp")
	if s.proxy.untrusted {
		line += " untrusted"
	}
	s.declare(line)
}

// attachment returns the options that say how a client reaches its server, and how it is known there.
func (s *stage) attachment(name string) string {
	if !s.mobile {
		return s.maybe(8, "nat")
	}
	var place string
	natted := false
	switch {
	case s.proxy.declared && !strings.Contains(name, "@") && s.chance(65):
		place = " behind edge"
		s.proxy.clients++
		if s.proxy.untrusted && s.proxy.clients > 1 { // it will be refused when it tries
			place += " unregistered"
		}
	case s.aliceBehindNAT && s.chance(40):
		place, natted = " beside alice", true
	case s.chance(30):
		place, natted = " behind-nat", true
		startedFirst := !slices.ContainsFunc(s.groups, func(g group) bool { return g.members[0] != name })
		s.aliceBehindNAT = s.aliceBehindNAT || name == "alice" && startedFirst
	default:
		place = s.maybe(8, "nat")
	}
	transport := s.oneOf(" tcp", " tcp", " tcp", " tcp-when-large", "", "")
	if natted && transport != " tcp" { // behind a NAT, nothing shows whose a new connection is
		transport = ""
	}
	key := s.maybe(75, "known-by "+s.oneOf("client-id", "instance", "call-id"))
	return place + transport + key + s.maybe(25, "bare-refresh") + s.maybe(40, "no-reinvite")
}

// reboot returns the words by which a client starts afresh.
func (d *generator) reboot(a *world.Actor) string {
	if !d.mobile || a.Peer != nil {
		return "reboots" + d.register(a)
	}
	return "reboots" + d.maybe(40, "elsewhere") + d.register(a)
}

// roam takes a client's flow away, gives it another, or brings it back.
func (d *generator) roam(a *world.Actor) string {
	if !d.mobile || a.Peer != nil || a.Vanished {
		return ""
	}
	if reachable, _ := a.Reachable(); !reachable && d.chance(70) {
		return d.comeBack(a)
	}
	if d.chance(35) {
		return d.leave(a)
	}
	return a.Name + " " + d.newFlow(a) + d.maybe(15, "unregistered")
}

func (d *generator) newFlow(a *world.Actor) string {
	if a.TCP && d.chance(50) {
		return "reconnects"
	}
	return d.oneOf("changes address", "gets new ports")
}

// leave returns a line after which a client's server has no way to it.
func (d *generator) leave(a *world.Actor) string {
	if a.TCP && d.chance(70) || a.TCPWhenLarge && d.chance(30) {
		return a.Name + " loses connection" + d.maybe(30, "silently")
	}
	return a.Name + " " + d.oneOf("is cut off", d.newFlow(a)+" unregistered")
}

func (d *generator) comeBack(a *world.Actor) string {
	switch {
	case a.Host().IsCutOff() && d.chance(60):
		return a.Name + " is reconnected"
	case a.Host().IsCutOff():
		return a.Name + " changes address"
	case d.chance(40):
		return a.Name + " registers"
	}
	return a.Name + " " + d.newFlow(a)
}

// networkSequences put a break in a client's network where it matters most.
var networkSequences = []func(*generator, *world.Actor){
	(*generator).breakInCall, (*generator).breakInCall, (*generator).breakInSetUp, (*generator).breakInEmergency, (*generator).dieInCall,
}

// absent takes a client away, plays some lines meanwhile, and brings it back within the grace of 30 s or after it.
func (d *generator) absent(a *world.Actor, meanwhile ...string) {
	d.play(d.leave(a))
	for _, line := range meanwhile {
		d.play(line)
	}
	d.play("wait " + d.oneOf("50ms", "50ms", "1s", "1s", "3s", "10s", "28s", "31s", "40s", "100s"))
	d.play(d.comeBack(a))
	d.pause()
}

func (d *generator) breakInCall(a *world.Actor) {
	if d.chance(20) {
		d.play(a.Name + " dials " + d.other(a))
		d.pause()
	} else {
		d.convene(a, d.oneOfGroups(a), "")
	}
	d.absent(a)
}

// oneOfGroups is anyGroup, or the group whose calls nothing ends.
func (d *generator) oneOfGroups(a *world.Actor) group {
	if d.chance(35) {
		return d.fallback
	}
	return d.anyGroup(a)
}

func (d *generator) breakInSetUp(a *world.Actor) {
	g := d.oneOfGroups(a)
	call := d.member(g).Name + g.verb() + g.name + d.maybe(30, "emergency")
	if d.chance(50) {
		d.absent(a, call)
		return
	}
	d.play(call)
	d.play("wait " + (d.world.Network.Latency * time.Duration(d.IntN(5))).String())
	d.absent(a)
}

func (d *generator) breakInEmergency(a *world.Actor) {
	g := d.oneOfGroups(a)
	d.convene(a, g, d.maybe(30, "emergency"))
	raise := d.member(g).Name + " reinvites " + d.oneOf("emergency", "emergency alert", "cancel-emergency") + " in " + g.name
	if d.chance(50) {
		d.absent(a, raise)
		return
	}
	d.play(raise)
	d.play(d.roam(a))
}

func (d *generator) dieInCall(a *world.Actor) {
	g := d.oneOfGroups(a)
	d.convene(a, g, "")
	d.play(a.Name + " " + d.oneOf("vanishes", "exits", d.reboot(a)))
}

// nextCall starts a call after the calm, to which each device that believes itself affiliated must be invited.
func (d *generator) nextCall() {
	if g := d.groups[d.IntN(len(d.groups))]; d.mobile && !g.chat && len(d.participants(g)) == 0 {
		d.play(d.member(g).Name + " calls " + g.name)
		d.play("wait 100ms")
	}
}
