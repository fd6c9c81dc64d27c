package machine

import (
	"strings"
	"testing"
)

var door = Define("door", "shut tight", []Row[string, string]{
	{From: []string{"shut tight"}, Event: "open", To: "ajar"},
	{From: []string{"shut tight"}, Event: "knock", To: "shut tight"},
}).StoredAs(map[string]string{"shut tight": "door/shut", "ajar": "door/ajar"})

func TestFire(t *testing.T) {
	m := door.New()
	m.Fire("knock") // a self-transition
	if got := m.Fire("open"); got != (Transition{"door", "shut tight", "open", "ajar"}) {
		t.Errorf("open gave %v", got)
	}
	defer func() {
		if recover() == nil || m.Can("knock") || !m.Is("ajar") {
			t.Errorf("an event with no row was taken, to %q", m.State())
		}
	}()
	m.Fire("knock")
}

func TestStoredNameIsNotTheShownOne(t *testing.T) {
	if text, err := door.New().MarshalText(); err != nil || string(text) != "door/shut" {
		t.Errorf("stored as %q: %v", text, err)
	}
}

func TestOnlyKnownStatesAreRestored(t *testing.T) {
	var m Machine[string, string]
	for _, bad := range []string{"door/shut tight", "gate/ajar", ""} {
		if m.UnmarshalText([]byte(bad)) == nil {
			t.Errorf("%q was restored", bad)
		}
	}
	if err := m.UnmarshalText([]byte("door/ajar")); err != nil || !m.Is("ajar") || m.Can("open") {
		t.Errorf("restoring ajar: %v", err)
	}
}

func TestMermaidAliasesStates(t *testing.T) {
	got := Definitions()[0].Mermaid()
	for _, want := range []string{`state "shut tight" as s0`, "s0 --> s1: open"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}
