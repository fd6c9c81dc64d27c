package scenario

import (
	"maps"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
)

func init() {
	maps.Copy(actorVerbs, map[string]func(*line) act{
		"vanishes":          func(*line) act { return always((*world.Actor).Vanish) },
		"exits":             func(*line) act { return (*world.Actor).Exit },
		"reboots":           func(*line) act { return (*world.Actor).Boot },
		"reboots elsewhere": func(*line) act { return (*world.Actor).BootElsewhere },
		"is cut off":        func(*line) act { return always(func(a *world.Actor) { a.CutOff(true) }) },
		"is reconnected":    func(*line) act { return always(func(a *world.Actor) { a.CutOff(false) }) },

		"loses connection":          func(*line) act { return (*world.Actor).LoseConnection },
		"loses connection silently": func(*line) act { return (*world.Actor).LoseConnectionSilently },
		"reconnects":                comeBack((*world.Actor).Reconnect),
		"changes address":           comeBack((*world.Actor).ChangeAddress),
		"gets new ports":            comeBack((*world.Actor).GetNewPorts),
	})
}

// comeBack reads the end of a line that gives a client a new flow.
func comeBack(change func(*world.Actor, world.Return) error) func(*line) act {
	return func(l *line) act {
		how := world.Registering
		if l.accept("unregistered") {
			how = world.Unregistered
		}
		return func(a *world.Actor) error { return change(a, how) }
	}
}
