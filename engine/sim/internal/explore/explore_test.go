package explore

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/isfocus/mcptt/engine/sim/internal/scenario"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/virtual"
)

// A seed is played twice, and its scenario once more from the text that a user would save.
func TestSameSeedSameTranscript(t *testing.T) {
	transcript := func(play func(scenario.Options) error) string {
		sum := sha256.New()
		err := play(scenario.Options{Hooks: world.Hooks{Packet: func(p virtual.Packet) {
			fmt.Fprintf(sum, "%d %v %v %s %s", p.Time.UnixNano(), p.From, p.To, p.Fate, p.Data)
		}}})
		return fmt.Sprintf("%x %t", sum.Sum(nil), err == nil)
	}
	seen := map[string]bool{}
	seeds := uint64(50)
	if testing.Short() {
		seeds = 5
	}
	for seed := range seeds {
		var out Outcome
		fromSeed := func(o scenario.Options) error { out = Play(seed, o); return out.Err }
		fromText := func(o scenario.Options) error {
			all, err := scenario.Parse("saved", []byte(out.Scenario.String()))
			if err != nil {
				t.Fatal(err)
			}
			o.Record = true
			_, err = scenario.Play(all[0], o)
			return err
		}
		first := transcript(fromSeed)
		if transcript(fromSeed) != first || transcript(fromText) != first || seen[first] {
			t.Errorf("seed %d does not have one transcript of its own", seed)
		}
		seen[first] = true
	}
}
