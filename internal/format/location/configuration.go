package location

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

// A Scope says what a configuration does to the one before it.
type Scope uint8

// The scopes. A configuration that names none is Full.
const (
	Full   Scope = iota // replaces it
	Update              // adds to it
)

func (s Scope) String() string {
	if s == Update {
		return "Update"
	}
	return "Full"
}

// A Configuration tells a client what to report, and when. The zero Configuration asks for nothing.
type Configuration struct {
	Scope   Scope   `json:"Scope,omitzero"`
	Content Content `json:"Content,omitzero"`
}

// A Periodic is the trigger that asks for a report at intervals.
type Periodic struct {
	TriggerID string
	Every     time.Duration
}

// NewConfiguration returns a configuration that asks for coordinates, no more often than minimum,
// and periodically unless periodic.Every is zero. Times are rounded up to seconds, of at least one.
func NewConfiguration(scope Scope, minimum time.Duration, periodic Periodic) Configuration {
	seconds := func(name string, d time.Duration) *xmldoc.Element {
		return leaf(name, strconv.FormatInt(int64(max(d-1, 0)/time.Second)+1, 10))
	}
	triggers := node(criteria)
	if periodic.Every > 0 {
		e := seconds("PeriodicReport", periodic.Every)
		addAttr(e, triggerID, periodic.TriggerID)
		triggers = node(criteria, e)
	}
	root := node("Configuration", triggers,
		node(wanted, node("GeographicalCoordinate"), seconds(minimumInterval, minimum)),
		node(urgentWanted, node("GeographicalCoordinate"), seconds(minimumInterval, minimum)))
	tidy(root)
	return Configuration{scope, Content{root}}
}

// MinimumInterval returns the least time between two reports, or zero if none is set. In an
// emergency the ordinary value holds unless there is one for emergencies.
func (c Configuration) MinimumInterval(emergency bool) time.Duration {
	e := c.Content.root.Child(wanted).Child(minimumInterval)
	if emergency {
		e = cmp.Or(c.Content.root.Child(urgentWanted).Child(minimumInterval), e)
	}
	d, _ := readSeconds(e) // Parse has refused a bad one
	return d
}

// Periodic returns the periodic trigger, if there is one. In an emergency the ordinary trigger holds
// unless there is one for emergencies.
func (c Configuration) Periodic(emergency bool) (Periodic, bool) {
	e := c.Content.root.Child(criteria).Child("PeriodicReport")
	if emergency {
		urgent := c.Content.root.Find(func(e *xmldoc.Element) bool { return e.Is(urgentCriteria) })
		e = cmp.Or(urgent.Child("PeriodicReport"), e)
	}
	every, _ := readSeconds(e) // Parse has refused a bad one
	return Periodic{e.Attr(triggerID), every}, every > 0
}

// TriggerIDs returns the ID of each trigger in document order, with "" where one is missing.
func (c Configuration) TriggerIDs() []string {
	var ids []string
	for _, e := range triggers(c.Content.root) {
		ids = append(ids, e.Attr(triggerID))
	}
	return ids
}

// WithTriggerIDs returns the configuration with an ID of its own on every trigger (TS 24.282 17.2.2
// step 5). A valid ID stays with the first trigger that has it; the other triggers get theirs from
// generate, which should not repeat itself, as an update replaces the trigger that has the same ID.
func (c Configuration) WithTriggerIDs(generate func() string) Configuration {
	root := c.Content.edit("Configuration")
	used := map[string]bool{}
	var lacking []*xmldoc.Element
	for _, e := range triggers(root) {
		if id := e.Attr(triggerID); validTriggerID(id) && !used[id] {
			used[id] = true
		} else {
			lacking = append(lacking, e)
		}
	}
	for _, e := range lacking {
		stem := generate()
		id := stem
		for n := 2; used[id]; n++ {
			id = stem + "-" + strconv.Itoa(n)
		}
		used[id] = true
		takeAttr(e, triggerID)
		addAttr(e, triggerID, id)
	}
	return Configuration{c.Scope, Content{root}}
}

func validTriggerID(id string) bool {
	return id != "" && len(id) <= maxID && !strings.ContainsFunc(id, unicode.IsControl)
}

func triggers(root *xmldoc.Element) []*xmldoc.Element {
	var all []*xmldoc.Element
	root.Walk(func(e *xmldoc.Element) {
		if e != root && isTrigger(e) {
			all = append(all, e)
		}
	})
	return all
}

// Merge returns the Full configuration that a client has when next follows c (TS 24.282 17.3.2.1).
// An Update replaces a trigger that has the same ID, and an element that can occur only once; it
// adds the rest. A result past [MaxConfiguration] gives [xmldoc.ErrTooLarge].
func (c Configuration) Merge(next Configuration) (Configuration, error) {
	if next.Scope == Full {
		return next, nil
	}
	root, replaced := c.Content.edit("Configuration"), map[string]bool{}
	for _, id := range next.TriggerIDs() {
		replaced[id] = id != ""
	}
	prune(root, func(e *xmldoc.Element) bool { return isTrigger(e) && replaced[e.Attr(triggerID)] })
	merge(root, next.Content.edit("Configuration"))
	tidy(root)
	if root.Size() > MaxConfiguration {
		return c, fmt.Errorf("updated location configuration: %w: the limit is %d bytes", xmldoc.ErrTooLarge, MaxConfiguration)
	}
	return Configuration{Full, Content{root}}, nil
}

func merge(into, update *xmldoc.Element) {
	var added []*xmldoc.Element
	for _, e := range update.Children {
		_, container := sequences[e.Name]
		if old := into.Child(e.Name); old != nil && (container || e.Name == "anyExt") && e.Space == "" {
			merge(old, e)
			continue
		}
		several := slices.Contains(repeatable, specific(e.Name))
		into.Children = without(into.Children, func(old *xmldoc.Element) bool {
			return old.Name == e.Name && old.Space == e.Space && (!several || old.Text == e.Text)
		})
		added = append(added, e)
	}
	into.Children = append(into.Children, added...)
}

// String describes the configuration without the areas that it may name.
func (c Configuration) String() string {
	return fmt.Sprintf("%s configuration, triggers %q", c.Scope, c.TriggerIDs())
}

// LogValue logs String.
func (c Configuration) LogValue() slog.Value { return slog.StringValue(c.String()) }

func readConfiguration(root *xmldoc.Element) (Configuration, error) {
	c := Configuration{Content: Content{root}}
	update, err := takeChoice(root, "ConfigScope", "Full", "Update")
	if update {
		c.Scope = Update
	}
	root.Walk(func(e *xmldoc.Element) {
		if err == nil && (e.Is(minimumInterval) || e.Is("PeriodicReport")) {
			_, err = readSeconds(e)
		}
	})
	return c, err
}

func readSeconds(e *xmldoc.Element) (time.Duration, error) {
	if e == nil {
		return 0, nil
	}
	n, err := strconv.ParseInt(e.Text, 10, 32)
	if err != nil || n < 0 {
		return 0, fmt.Errorf("<%s> is %.40q, not a number of seconds", e.Name, e.Text)
	}
	return time.Duration(n) * time.Second, nil
}

// Part writes a body that holds the configuration. The schema accepts it once every trigger has an ID.
func (c Configuration) Part(service body.Service) body.Part {
	e := c.Content.edit("Configuration")
	addAttr(e, "ConfigScope", c.Scope.String())
	return write(service, e)
}
