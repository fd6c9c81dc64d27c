package explore

import (
	"slices"
	"strings"
	"time"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
)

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
	return a.Name + " " + d.oneOf("vanishes", "is cut off", "is cut off", "reboots"+d.register(a))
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
