package explore

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/engine/sim/internal/judge"
	"github.com/isfocus/mcptt/engine/sim/internal/scenario"
)

// maxReplays bounds the work of shrinking one failure.
const maxReplays = 1500

// Shrink leaves out what it can of a scenario's lines, words and keys while it still fails in the
// same way, and returns that failure. For a scenario that passes it returns no error.
func Shrink(s scenario.Scenario) (scenario.Scenario, error) {
	sh := shrinker{budget: maxReplays}
	sh.best, sh.err = replay(s)
	if sh.err == nil {
		return s, nil
	}
	steps := func(s *scenario.Scenario) *[]scenario.Step { return &s.Steps }
	declarations := func(s *scenario.Scenario) *[]scenario.Step { return &s.Declarations }
	for before := ""; before != sh.best.String(); {
		before = sh.best.String()
		sh.dropLines(steps)
		sh.dropLines(declarations)
		sh.trimLines(steps)
		sh.trimLines(declarations)
	}
	return sh.best, sh.err
}

// replay returns as much of a scenario as was played.
func replay(s scenario.Scenario) (played scenario.Scenario, err error) {
	played = scenario.Scenario{File: s.File, Declarations: s.Declarations}
	defer catch(&err)
	run, err := scenario.Start(played, scenario.Options{})
	if err != nil {
		return played, err
	}
	for _, step := range s.Steps {
		if step.Words[0] == "try" && len(step.Words) > 1 {
			step.Words = step.Words[1:]
		}
		if err := take(run, &played, step); err != nil {
			return played, err
		}
	}
	return played, run.Finish()
}

var digits = regexp.MustCompile(`\d+`)

// symptom tells one way of failing from another.
func symptom(err error) string {
	if v, ok := errors.AsType[*judge.Violation](err); ok {
		return string(v.Invariant)
	}
	if located, ok := errors.AsType[*scenario.Error](err); ok {
		err = located.Err
	}
	first, _, _ := strings.Cut(err.Error(), "\n")
	first, _, _ = strings.Cut(first, ", with")
	return digits.ReplaceAllString(first, "")
}

type shrinker struct {
	best   scenario.Scenario // replaced by each smaller one that fails in the same way
	err    error             // how best fails
	budget int               // the replays that are left
}

// A section picks a scenario's declarations or its steps.
type section func(*scenario.Scenario) *[]scenario.Step

// try keeps the scenario with some lines replaced, if it still fails in the same way.
func (sh *shrinker) try(lines section, from, to int, with ...scenario.Step) bool {
	sh.budget--
	if sh.budget < 0 {
		return false
	}
	candidate := sh.best
	*lines(&candidate) = slices.Replace(slices.Clone(*lines(&candidate)), from, to, with...)
	played, err := replay(candidate)
	if err == nil || symptom(err) != symptom(sh.err) || len(played.Steps) == 0 || played.String() == sh.best.String() {
		return false
	}
	sh.best, sh.err = played, err
	return true
}

func (sh *shrinker) dropLines(lines section) {
	for size := max(len(*lines(&sh.best))/4, 1); size > 0; size /= 2 {
		for i := 0; i+size <= len(*lines(&sh.best)); {
			if kept := sh.try(lines, i, i+size); !kept {
				i += size
			}
		}
	}
}

func (sh *shrinker) trimLines(lines section) {
	for i := 0; i < len(*lines(&sh.best)); {
		kept := slices.ContainsFunc(simpler((*lines(&sh.best))[i]), func(s scenario.Step) bool { return sh.try(lines, i, i+1, s) })
		if !kept {
			i++
		}
	}
}

var (
	// entry matches a key and its value in the mappings that a stage writes, and item a name in one of their lists.
	entry = regexp.MustCompile(`\w+: (\[[^\]]*\]|\{[^}]*\}|[^,]*)(, |$)`)
	item  = regexp.MustCompile(`, [\w@-]+\]|\[[\w@-]+, `)
)

// simpler returns the step with one piece left out, in each way that may make sense.
func simpler(step scenario.Step) (all []scenario.Step) {
	words := step.Words
	without := func(from, to int) {
		all = append(all, scenario.Step{Words: slices.Concat(words[:from], words[to:]), Mapping: step.Mapping})
	}
	if i := slices.Index(words, "&"); i > 0 {
		without(0, i+1)
		without(i, len(words))
	}
	for i := len(words) - 1; i > 0; i-- {
		if options[words[i]] > 0 && i+options[words[i]] <= len(words) {
			without(i, i+options[words[i]])
		}
	}
	text := step.Mapping
	for _, at := range entry.FindAllStringIndex(text, -1) {
		all = append(all, scenario.Step{Words: words, Mapping: strings.TrimSuffix(text[:at[0]]+text[at[1]:], ", ")})
	}
	for _, at := range item.FindAllStringIndex(text, -1) {
		name := strings.Trim(text[at[0]:at[1]], "[]")
		all = append(all, scenario.Step{Words: words, Mapping: text[:at[0]] + strings.Replace(text[at[0]:], name, "", 1)})
	}
	return all
}

// options are the words that a line can do without, and how many go with each.
var options = map[string]int{
	"shuffled": 1, "queueing": 1, "ignore-revoke": 1, "unaffiliated": 1, "nat": 1, "implicit": 1, "granted": 1, "broadcast": 1,
	"emergency": 1, "imminent-peril": 1, "alert": 1, "cancel-alert": 1, "regardless": 1, "automatic": 1, "manual": 1, "forced": 1, "no-floor": 1,
	"tcp": 1, "tcp-when-large": 1, "behind-nat": 1, "bare-refresh": 1, "no-reinvite": 1, "untrusted": 1, "silently": 1, "elsewhere": 1,
	"unregistered": 1, "known-by": 2, "behind": 2, "beside": 2,
	"floor-priority": 2, "priority": 2, "latency": 2, "jitter": 2, "loss": 2, "duplicates": 2, "in": 2, "at": 2,
}
