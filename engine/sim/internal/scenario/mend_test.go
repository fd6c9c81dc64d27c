package scenario

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/virtual"
)

// TestMendBringsEveryClientBack plays random changes of network. Each seed must also give the same packets twice.
func TestMendBringsEveryClientBack(t *testing.T) {
	for seed := range uint64(100) {
		declarations, lines := randomNetworks(seed)
		var sums [2]string
		for i := range sums {
			sum := sha256.New()
			hooks := world.Hooks{Packet: func(p virtual.Packet) { fmt.Fprint(sum, p.Time, p.From, p.To, p.Fate, string(p.Data)) }}
			r, play := started(t, declarations, Options{Hooks: hooks})
			play(lines)
			if err := r.World.Mend(); err != nil {
				t.Fatal(err)
			}
			r.World.Run(71 * time.Second)
			for _, a := range r.World.Actors {
				if reachable, _ := a.Reachable(); !a.Vanished && (!reachable || !a.Registered()) {
					t.Fatalf("%s is not back, and was told %+v, after:\n%s\n%s", a.Name, a.Told, declarations, lines)
				}
			}
			sums[i] = string(sum.Sum(nil))
		}
		if sums[0] != sums[1] {
			t.Fatalf("seed %d gives other packets the second time", seed)
		}
	}
}

func randomNetworks(seed uint64) (declarations, lines string) {
	random := rand.New(rand.NewPCG(seed, 0))
	pick := func(list string) string {
		choices := strings.Split(list, "|")
		return choices[random.IntN(len(choices))]
	}
	declarations = fmt.Sprintf(`seed %d shuffled
		server {%s}
		proxy edge %s
		group fire {members: [alice, bob, carol]}
		clients known-by instance
		client alice tcp %s
		client bob %s
		client carol behind edge unaffiliated %s`,
		seed, pick("|store: 5ms"), pick("|tcp|untrusted|untrusted tcp"),
		pick("|behind-nat|bare-refresh"), pick("|behind-nat|beside alice|no-reinvite"), pick("|tcp|behind-nat"))
	for range 25 {
		lines += "try " + pick("alice|bob|carol") + " " + pick("calls fire|hangs up|speaks 40ms|subscribes to affiliations|registers|"+
			"loses connection|loses connection silently|reconnects|reconnects unregistered|changes address|changes address unregistered|"+
			"gets new ports|exits|reboots|reboots elsewhere|is cut off|is reconnected") + "\n"
		lines += pick("wait 0s|wait 0s|wait 10ms|wait 1s|wait 40s|wait 3m|server crashes|server restarts|server restarts|"+
			"server is cut off|server is reconnected|network latency 10ms jitter 20ms loss 20%|network heals") + "\n"
	}
	return declarations, lines
}
