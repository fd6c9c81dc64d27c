package scenario

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/virtual"
)

const fire = "group fire {members: [alice, bob, carol]}\n"

func parseOne(tb testing.TB, text string) Scenario {
	tb.Helper()
	all, err := Parse("f", []byte(text))
	if err != nil {
		tb.Fatal(err)
	}
	return all[0]
}

func play(text string) error {
	all, err := Parse("f", []byte(text))
	if err == nil {
		_, err = Play(all[0], Options{Record: true})
	}
	return err
}

// Each script must fail at its last line, and say why.
func TestFailures(t *testing.T) {
	const call, speech = "alice calls fire; ", "alice calls fire; alice speaks 100ms; "
	for script, want := range map[string]string{
		"alice cals fire":                     "not something that a client does",
		"alise calls fire":                    `no client "alise"`,
		"alice calls fire emergncy":           "not an option",
		"alice calls":                         "a name is missing",
		"alice calls fire {a: b}":             "takes no braces",
		"alice releases now":                  "not understood",
		"alice hangs up":                      "has no call",
		"alice calls fire &":                  "an action is missing",
		"wait 5":                              "not a time",
		"wait 1s; group ems {members: [bob]}": "declarations come before",
		"group ems {membres: [bob]}":          "membres",
		"group ems {members: [bob]":           "not closed",
		"group ems@nowhere {}":                "no server takes",
		"group ems {members: [u1..99999]}":    "a range has",
		"server {token: true}":                "token",
		"client bob ringz":                    "not an option",
		"client wait":                         "word of the language",
		`alice calls "fire`:                   "not closed",
		"expect bob INVTE":                    "not a SIP method",
		"expect bob INVITE without emergncy":  "cannot be tested",
		"expect bob INVITE without Warnign":   "not a header",
		"expect bob INVITE emergency":         "is missing",
		"drop next BYE to bob":                "no such packet",
		"admin releases fire":                 "not found",
		"admin reloads fails x":               "it succeeded",

		call + "bob talks 1s":                                                            "does not have the floor",
		call + "bob answers":                                                             "no call to answer",
		call + "expect alice 403":                                                        "200 INVITE",
		call + "expect alice 200 BYE":                                                    "got instead",
		call + "expect bob INVITE calling-user carol":                                    "its calling-user is alice",
		call + "expect bob INVITE not calling-user alice":                                "its calling-user is alice",
		call + "expect bob INVITE without Contact":                                       "its Contact is",
		call + "expect bob INVITE xml:session-type chat":                                 "is prearranged",
		call + "expect bob ACK; expect bob ACK":                                          "nothing of the kind",
		call + "expect alice 200; expect alice 100":                                      "before the message",
		call + "expect bob INVITE times 2":                                               "got 1 of them",
		call + "expect bob BYE after 40s":                                                "it came after 30s",
		call + "expect bob BYE at 31s..40s":                                              "it came at 30s",
		call + "expect bob BYE within 29s":                                               "got instead",
		call + "expect bob no BYE within 31s":                                            "bob got",
		call + "expect bob nothing":                                                      "INVITE",
		call + "expect bob no floor":                                                     "Floor Idle",
		call + "alice presses; expect bob no INVITE":                                     "bob got",
		call + "alice presses; expect bob Floor Idle":                                    "one came earlier",
		call + "expect bob is idle":                                                      "bob is listening",
		call + "expect call fire participants alice,bob":                                 "alice,bob,carol",
		call + "expect no call fire":                                                     "there is one",
		call + "expect no ports":                                                         "there are",
		call + `expect audit "ambient start"`:                                            "nothing of the kind",
		call + "expect bob hears alice":                                                  "sent no speech",
		speech + "expect bob hears nothing":                                              "heard alice",
		speech + "expect bob hears alice 200ms":                                          "100ms of speech came",
		"drop next speech to bob; " + speech + "expect bob hears alice":                  "80ms of speech came",
		"delay next speech to bob by 5ms; " + speech + "expect bob hears alice":          "came 15ms after",
		"delay next speech to bob by 30ms; " + speech + "expect bob hears alice unpaced": "frame 0 came after frame 1",
	} {
		err := play(fire + strings.ReplaceAll(script, "; ", "\n"))
		place := fmt.Sprintf("f:%d: ", strings.Count(script, "; ")+2)
		if err == nil || !strings.HasPrefix(err.Error(), place) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v\nwant %s... %s", script, err, place, want)
		}
	}
}

func TestLeaksAreFound(t *testing.T) {
	for want, plant := range map[string]func(*world.World){
		"timers left over": func(w *world.World) { w.Servers[0].Host().Clock().AfterFunc(maxDuration, func() {}) },
		"media ports left over": func(w *world.World) {
			if _, err := w.Servers[0].Host().Listen(0, virtual.RTP, nil); err != nil {
				t.Fatal(err)
			}
		},
		"remains after everyone has hung up": func(w *world.World) { w.Actor("alice").Calls = nil },
	} {
		s := parseOne(t, "group fire {members: [alice], chat: true}\nalice joins fire")
		r, err := Start(s, Options{})
		if err = errors.Join(err, r.Play(s.File, s.Steps...)); err != nil {
			t.Fatal(err)
		}
		plant(r.World)
		if err := r.Finish(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestImpossibleStepsAreToldApart(t *testing.T) {
	r, err := Start(parseOne(t, fire), Options{})
	if err != nil {
		t.Fatal(err)
	}
	if err := r.Play("f", NewStep("alice", "presses")); !errors.Is(err, world.ErrImpossible) {
		t.Errorf("pressing with no call: %v", err)
	}
	if err := r.Play("f", NewStep("expect", "alice", "200")); err == nil || errors.Is(err, world.ErrImpossible) {
		t.Errorf("a failed expectation: %v", err)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const text = "group fire: { # é\n  members: [alice, bob],\n}\nalice calls fire\t# now\nexpect alice, bob\u00a0SIP\n"
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	want := parseOne(t, text)
	for _, variant := range []string{"\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), string(wide), strings.TrimSpace(text)} {
		if got := parseOne(t, variant); !reflect.DeepEqual(got, want) {
			t.Errorf("%q reads as %v", variant, got)
		}
	}
	if err := play(text); err != nil || want.Steps[1].Line != 5 {
		t.Errorf("line %d, %v", want.Steps[1].Line, err)
	}
}

func TestEveryVerbIsPlayedAndDocumented(t *testing.T) {
	paths, _ := filepath.Glob(folder + "/basic/*.scenario")
	var scenarios string
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		scenarios += string(text)
	}
	manual, err := os.ReadFile("../../../../docs/simulation.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, verb := range slices.Concat(keys(commands), keys(actorVerbs), keys(serverVerbs), keys(adminVerbs), keys(checks), keys(declarations)) {
		if played, documented := strings.Contains(scenarios, verb), strings.Contains(string(manual), verb); !played || !documented {
			t.Errorf("%q: played %v, documented %v", verb, played, documented)
		}
	}
}

func keys[T any](table map[string]T) []string { return slices.Sorted(maps.Keys(table)) }

// FuzzParse checks that no text panics the reader or the compiler, and that a step prints back as itself.
func FuzzParse(f *testing.F) {
	paths, _ := filepath.Glob(folder + "/basic/*.scenario")
	for _, path := range paths {
		text, _ := os.ReadFile(path)
		for line := range strings.Lines(string(text)) {
			f.Add(line)
		}
	}
	r, err := Start(parseOne(f, fire), Options{Record: true})
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, text string) {
		steps, _ := split("f", []byte(text))
		for _, step := range steps {
			_, _ = r.compile(step)
			clear(r.announced)
			step.Mapping = ""
			if again, err := split("f", []byte("x "+step.String())); err != nil || !slices.Equal(again[0].Words[1:], step.Words) {
				t.Errorf("%q reads back as %v, %v", step.Words, again, err)
			}
		}
	})
}

// BenchmarkCall is a world, a call of three with a little speech, and the wind-down.
func BenchmarkCall(b *testing.B) {
	s := parseOne(b, fire+"alice calls fire\nalice speaks 100ms")
	b.ReportAllocs()
	for b.Loop() {
		if _, err := Play(s, Options{}); err != nil {
			b.Fatal(err)
		}
	}
}
