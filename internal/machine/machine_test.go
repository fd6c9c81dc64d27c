package machine

import (
	"strings"
	"testing"
)

var door = Define("door", "shut tight", []Row[string, string]{
	{From: []string{"shut tight"}, Event: "open", To: "ajar"},
	{From: []string{"shut tight"}, Event: "knock", To: "shut tight"},
})

func TestFire(t *testing.T) {
	m := door.New()
	if _, ok := m.Fire("knock"); !ok {
		t.Error("a self-transition was refused")
	}
	if got, _ := m.Fire("open"); got != (Transition{"door", "shut tight", "open", "ajar"}) {
		t.Errorf("open gave %v", got)
	}
	if _, ok := m.Fire("knock"); ok || !m.Is("ajar") {
		t.Errorf("an event with no row was taken, to %q", m.State())
	}
}

func TestOnlyKnownStatesAreRestored(t *testing.T) {
	var m Machine[string, string]
	for _, bad := range []string{"door/wide", "gate/ajar", ""} {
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
