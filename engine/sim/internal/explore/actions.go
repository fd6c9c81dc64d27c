package explore

import (
	"slices"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/client"
)

// A generator makes up each line from what the clients have come to so far.
type generator struct {
	*stage
	world    *world.World
	play     func(line string) // does nothing with an empty line, or after a failure
	weights  []int             // of the moves
	total    int
	sessions map[string]calls.ID // the group of each session identity that callGroup has seen
	patches  []group             // every regroup that was asked for, even if refused or removed
}

// A move returns a line for a client, or "" if it has none to offer.
type move struct {
	weight int
	line   func(*generator, *world.Actor) string
}

var moves = []move{
	{8, (*generator).callGroup}, {3, (*generator).callUser}, {2, (*generator).listen},
	{8, (*generator).respond}, {4, (*generator).hangUp}, {1, (*generator).changeMedia},
	{14, (*generator).useFloor}, {8, (*generator).talk},
	{7, (*generator).changePriority}, {2, (*generator).alert},
	{3, (*generator).affiliate}, {2, (*generator).inform}, {3, (*generator).regroup}, {2, (*generator).administer},
	{3, (*generator).disturb}, {2, (*generator).fail}, {5, (*generator).crash}, {7, (*generator).roam},
}

// newGenerator leaves some moves out of each seed and favours others, which reaches deeper than an even mix does.
func newGenerator(s *stage, w *world.World) *generator {
	d := &generator{stage: s, world: w, sessions: map[string]calls.ID{}}
	for i, m := range moves {
		factor := []int{0, 1, 1, 1, 4}[d.IntN(5)]
		if i == 0 {
			factor = 1
		}
		d.weights = append(d.weights, m.weight*factor)
		d.total += m.weight * factor
	}
	return d
}

// step plays a line, or now and then a sequence or a calm.
func (d *generator) step() {
	switch n := d.IntN(100); {
	case n < 1:
		d.calm()
	case n < 7 && d.mobile:
		if a := d.client(); a.Peer == nil {
			networkSequences[d.IntN(len(networkSequences))](d, a)
		}
	case n >= 92:
		sequences[d.IntN(len(sequences))](d, d.client())
	default:
		d.next()
	}
}

// next plays a restart, time passing, a move, or two moves in one instant.
func (d *generator) next() {
	line := d.revive()
	switch n := d.IntN(200); {
	case line != "":
	case n < 50:
		line = "wait " + d.oneOf("5ms", "20ms", "20ms", "100ms", "100ms", "200ms", "500ms", "980ms", "1s", "1s", "2s", "5s")
	case n < 51:
		line = "wait 33s"
	case n < 90:
		line = d.move() + " & " + d.move()
	default:
		line = d.move()
	}
	d.play(line)
	for _, then := range d.aftermath(line) {
		d.play(then)
	}
}

func (d *generator) client() *world.Actor {
	for {
		if a := d.world.Actors[d.IntN(len(d.world.Actors))]; a.Peer != a {
			return a
		}
	}
}

func (d *generator) move() string {
	busy := slices.ContainsFunc(d.world.Actors, func(a *world.Actor) bool { return len(a.Calls) > 0 })
	for {
		a, i := d.client(), 0
		if busy || d.chance(50) { // or else it is the first move, which starts a call
			for n := d.IntN(d.total); n >= d.weights[i]; i++ {
				n -= d.weights[i]
			}
		}
		line := moves[i].line(d, a)
		switch {
		case a.Vanished && d.chance(30):
			return a.Name + " " + d.reboot(a)
		case line != "":
			return line
		}
	}
}

func (d *generator) register(a *world.Actor) string {
	if a.Peer != nil {
		return ""
	}
	return " & " + a.Name + " registers & " + a.Name + " affiliates to " + d.groupOf(a).name
}

func short(id calls.ID) string {
	return strings.TrimSuffix(strings.TrimPrefix(string(id), "sip:"), "@example.org")
}

// groupOf returns an ordinary group, most often one of the client's own.
func (d *generator) groupOf(a *world.Actor) group {
	g := d.groups[d.IntN(len(d.groups))]
	for _, other := range d.groups {
		if !slices.Contains(g.members, short(a.User)) && d.chance(90) {
			g = other
		}
	}
	return g
}

func (d *generator) anyGroup(a *world.Actor) group {
	switch {
	case d.temporary != nil && d.chance(40):
		return *d.temporary
	case len(d.patches) > 0 && d.chance(50):
		return d.patches[d.IntN(len(d.patches))]
	}
	return d.groupOf(a)
}

func (d *generator) other(a *world.Actor) string {
	for {
		if user := d.oneOf(d.users...); user != short(a.User) {
			return user
		}
	}
}

// inCall returns a line for one of the client's calls, if it has one that fits.
func (d *generator) inCall(a *world.Actor, fits func(*world.Call) bool, verb func(*world.Call) string) string {
	fitting := slices.DeleteFunc(slices.Clone(a.Calls), func(c *world.Call) bool { return !fits(c) })
	if len(fitting) == 0 {
		return ""
	}
	call := fitting[d.IntN(len(fitting))]
	line := a.Name + " " + verb(call)
	switch {
	case len(a.Calls) == 1:
		return line
	case call.Group() != "":
		return line + " in " + short(call.Group())
	case call.Type() == "ambient-listening":
		return line + " in ambient"
	}
	return line + " in private"
}

func established(c *world.Call) bool { return c.Server.Audio.IsValid() }

func (d *generator) implicit() string { return d.maybe(35, d.oneOf("implicit", "implicit granted")) }

func (d *generator) callGroup(a *world.Actor) string {
	for _, actor := range d.world.Actors {
		for _, call := range actor.Calls {
			d.sessions[call.Session()] = call.Group()
		}
	}
	g, verb := d.anyGroup(a), " calls "
	switch last := d.sessions[a.Session]; {
	case a.Vanished, slices.ContainsFunc(a.Calls, func(c *world.Call) bool { return short(c.Group()) == g.name }) && d.chance(85):
		if d.chance(90) {
			return ""
		}
		return "wait 100ms" // this move must offer something in the end
	case a.Session != "" && short(last) == g.name && d.chance(30):
		verb = " rejoins "
	case g.chat:
		verb = " joins "
	}
	priority := d.maybe(30, d.oneOf("emergency", "emergency", "emergency alert", "imminent-peril"))
	return a.Name + verb + g.name + priority + d.implicit() + d.maybe(7, "broadcast")
}

func (d *generator) callUser(a *world.Actor) string {
	if d.chance(25) {
		return a.Name + " hunts " + d.other(a) + "," + d.other(a)
	}
	return a.Name + " dials " + d.other(a) + d.maybe(50, d.oneOf("automatic", "manual", "forced")) + d.maybe(20, "emergency") + d.oneOf(" no-floor", d.implicit(), "")
}

func (d *generator) listen(a *world.Actor) string {
	return a.Name + d.oneOf(" listens to ", " is heard by ") + d.other(a)
}

func (d *generator) respond(a *world.Actor) string {
	if d.chance(4) {
		return a.Name + " now " + d.manner()
	}
	return d.inCall(a, func(c *world.Call) bool { return c.Ringing }, func(*world.Call) string {
		return d.oneOf("answers", "answers", "answers", "answers", "declines", "rings", "answers unconfirmed")
	})
}

func (d *generator) hangUp(a *world.Actor) string {
	return d.inCall(a, func(*world.Call) bool { return true }, func(*world.Call) string { return "hangs up" })
}

func (d *generator) changeMedia(a *world.Actor) string {
	return d.inCall(a, established, func(*world.Call) string {
		if !a.NoReinvite && d.chance(17) { // or else nobody could learn where its media has moved to
			return "refuses reinvites 488"
		}
		return d.oneOf("holds", "resumes", "moves media", "reinvites", "reinvites implicit")
	})
}

func (d *generator) useFloor(a *world.Actor) string {
	return d.inCall(a, established, func(c *world.Call) string {
		switch state := c.FloorState(); {
		case state == client.Queued && d.chance(30):
			return d.oneOf("asks position", "cancels queued all")
		case state != client.NoPermission && d.chance(70):
			return "releases"
		}
		return "presses" + d.maybe(50, "priority "+d.oneOf("1", "5", "9"))
	})
}

func (d *generator) talk(a *world.Actor) string {
	var press bool
	line := d.inCall(a, established, func(c *world.Call) string {
		verb := "starts talking for " + d.oneOf("60ms", "60ms", "200ms", "200ms", "500ms", "1200ms")
		if c.FloorState() != client.NoPermission {
			return verb + d.maybe(20, "regardless")
		}
		press = c.Type() != "ambient-listening" && d.chance(70)
		return verb + " regardless"
	})
	if press {
		return a.Name + " presses priority 9 & " + line
	}
	return line
}

func (d *generator) changePriority(a *world.Actor) string {
	return d.inCall(a, established, func(*world.Call) string {
		return "reinvites " + d.oneOf("emergency", "emergency", "emergency alert", "emergency implicit", "imminent-peril",
			"cancel-emergency", "cancel-emergency", "cancel-emergency cancel-alert", "cancel-imminent-peril")
	})
}

func (d *generator) alert(a *world.Actor) string {
	if d.chance(40) {
		return a.Name + " alerts " + d.anyGroup(a).name + d.maybe(30, "at 51.5,-0.12")
	}
	return a.Name + " signals " + d.anyGroup(a).name + " " + d.oneOf("cancel-alert", "cancel-emergency", "cancel-emergency", "cancel-imminent-peril")
}

func (d *generator) affiliate(a *world.Actor) string {
	if a.Peer == nil && d.chance(15) {
		return a.Name + " deregisters" + d.maybe(60, d.register(a))
	}
	return a.Name + d.oneOf(" affiliates to ", " deaffiliates from ") + d.groupOf(a).name
}

func (d *generator) inform(a *world.Actor) string {
	if len(a.Subscriptions) > 0 && d.chance(50) {
		return a.Name + " unsubscribes"
	}
	conference := "subscribes to " + d.anyGroup(a).name
	return a.Name + " " + d.oneOf(conference, conference, conference, "subscribes to affiliations", "reports location", "locates "+d.other(a), "publishes settings manual")
}

func (d *generator) regroup(a *world.Actor) string {
	if len(d.patches) > 0 && d.chance(45) {
		return d.oneOf(a.Name, a.Name, "admin") + " removes regroup " + d.patches[d.IntN(len(d.patches))].name
	}
	return d.createRegroup(a)
}

func (d *generator) createRegroup(a *world.Actor) string {
	who, name := d.oneOf(a.Name, a.Name, "admin"), d.oneOf("patch", "patch", "splice")
	d.patches = append(d.patches, group{name: name, members: d.users, lasting: d.patchesLast})
	parts := " users " + short(a.User) + "," + d.other(a)
	if d.chance(80) {
		parts = " groups " + d.groups[0].name
		if len(d.groups) > 1 {
			parts = d.oneOf(parts, " groups "+d.groups[1].name, parts+","+d.groups[1].name, parts+","+d.groups[1].name)
		}
	}
	return who + " creates regroup " + name + " like template" + parts
}

func (d *generator) administer(a *world.Actor) string {
	for _, call := range a.Calls {
		if call.Group() == "" && d.chance(50) {
			return "admin " + d.oneOf("releases private", "releases ambient", "stops "+short(a.User)+" hearing "+d.other(a)+" remote-init") + " on " + a.Home.Name
		}
	}
	name := d.anyGroup(a).name
	return "admin " + d.oneOf("releases "+name, "ends emergency "+name, "ends emergency "+name, "reloads")
}

func (d *generator) network() string {
	return "network latency " + d.oneOf("0s", "5ms", "20ms", "20ms", "100ms") + d.maybe(50, "jitter "+d.oneOf("10ms", "100ms", "100ms", "700ms")) +
		d.maybe(50, "loss "+d.oneOf("5%", "15%", "40%")) + d.maybe(40, "duplicates "+d.oneOf("10%", "40%"))
}

func (d *generator) disturb(*world.Actor) string {
	switch n := d.IntN(10); {
	case n < 5:
		return d.network()
	case n < 7:
		return "network heals"
	}
	what := d.oneOf("ACK", "BYE", "200", "re-INVITE", "CANCEL", "MESSAGE", "Floor Release", "Floor Granted", "Floor Idle")
	return d.oneOf("drop any "+what, "delay any "+what+" by 1s", "duplicate any "+what+" by 500ms")
}

func (d *generator) fail(a *world.Actor) string {
	for _, cut := range d.world.Actors {
		if cut.Host().IsCutOff() && d.chance(70) {
			return cut.Name + " is reconnected"
		}
	}
	return a.Name + " " + d.oneOf("vanishes", "exits", "is cut off", "is cut off", d.reboot(a))
}

func (d *generator) crash(*world.Actor) string {
	if !d.stored {
		return ""
	}
	return d.oneOf(d.servers...) + d.oneOf(" restarts", " restarts", " crashes")
}

// aftermath returns the lines that crash a server just as it deals with a request, some of the time.
// That is when an answer that has left before its state is stored would show.
func (d *generator) aftermath(line string) []string {
	matters := slices.ContainsFunc([]string{"emergency", "peril", "regroup", "hangs up"}, func(word string) bool { return strings.Contains(line, word) })
	if !d.stored || !matters || !d.chance(20) {
		return nil
	}
	wait := d.world.Network.Latency + time.Duration(d.IntN(4))*2*time.Millisecond
	return []string{"wait " + wait.String(), d.oneOf(d.servers...) + " restarts"}
}

// revive returns the line that starts a server that has crashed, some of the time.
func (d *generator) revive() string {
	for _, s := range d.world.Servers {
		if s.Running() == nil && d.chance(40) {
			return s.Name + " restarts"
		}
	}
	return ""
}
