package documents

import (
	"fmt"
	"maps"
	"slices"

	"github.com/isfocus/mcptt/calls"
)

// Warnings describes, a sentence each, what the documents allow but their author may not intend.
func (d *Directory) Warnings() []string {
	x := d.index()
	var warnings []string
	for _, id := range slices.Sorted(maps.Keys(x.groups)) {
		for _, w := range groupWarnings(x.groups[id]) {
			warnings = append(warnings, fmt.Sprintf("group %s %s", id, w))
		}
	}
	return warnings
}

func groupWarnings(g *calls.GroupDocument) (warnings []string) {
	if g.Disabled {
		return nil
	}
	has := func(test func(calls.Member) bool) bool { return slices.ContainsFunc(g.Members, test) }
	if g.ProtectMedia {
		warnings = append(warnings, "needs SRTP, and calls without it are refused: <protect-media> is true or absent")
	}
	if g.ProtectFloor {
		warnings = append(warnings,
			"needs SRTCP, and calls without it are refused: <protect-floor-control-signalling> is true or absent")
	}
	if g.PreconfiguredOnly || len(g.Constituents) > 0 {
		return warnings // its calls have other groups' members
	}
	if !has(func(m calls.Member) bool { return m.Rights.Initiate || g.Chat && m.Rights.Join }) {
		warnings = append(warnings, "has no member who may start a call")
	} else if !g.Chat && g.MinimumToStart > len(g.Members) {
		warnings = append(warnings, fmt.Sprintf("needs %d members to start a call, and has %d", g.MinimumToStart, len(g.Members)))
	}
	if !g.Chat && g.TNG1 == 0 && has(func(m calls.Member) bool { return m.Required }) {
		warnings = append(warnings, "has required members, and no TNG1 to bound the wait for them")
	}
	return warnings
}
