package floor

import (
	"slices"
	"testing"

	"github.com/isfocus/mcptt/internal/base/machine"
)

// Unfired returns the transitions of this package's machines that are not among those fired.
func Unfired(t *testing.T, fired map[machine.Transition]bool) (missing []machine.Transition) {
	all := machine.Definitions()
	for _, name := range []string{"floor arbitration", "floor participant", "non-controlling floor", "non-controlling floor participant"} {
		i := slices.IndexFunc(all, func(d *machine.Definition) bool { return d.Name == name })
		if i < 0 {
			t.Fatalf("there is no machine %q", name)
		}
		for _, transition := range all[i].Transitions {
			if !fired[transition] {
				missing = append(missing, transition)
			}
		}
	}
	return missing
}
