package spelling

import (
	"slices"
	"strings"
	"testing"
)

func TestSpellingsOfARequest(t *testing.T) {
	ctx := NewContext(t.Context())
	NoteAll(ctx, []byte(`<a uri="tel:+1-555">sip:zo%c3%ab&amp;co@X.org;lr</a> <tel:+1.555> tel:+1555 tel:+1-556`))
	for id, want := range map[string][]string{
		"tel:+1555":             {"tel:+1-555", "tel:+1.555"},
		"sip:zo%C3%AB&co@x.org": {"sip:zo%c3%ab&co@x.org", "sip:zoë&co@x.org"},
		"sip:bob@x.org":         nil,
	} {
		if got := Of(ctx, id); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", id, got, want)
		}
	}
	for i := range 99 {
		Note(ctx, "tel:+1555"+strings.Repeat("-", i))
	}
	if n := len(Of(ctx, "tel:+1555")); n != maxSpellings {
		t.Errorf("%d spellings are kept", n)
	}
}
