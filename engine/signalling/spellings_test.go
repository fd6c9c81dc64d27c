package signalling

import (
	"context"
	"slices"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/spelling"
)

type literalVerifier Claims

func (v literalVerifier) Verify(context.Context, string) (Claims, error) { return Claims(v), nil }

func TestAHostMaySpellIdentitiesInAnyWay(t *testing.T) {
	given := Config{
		Auth:     Auth{Verifier: literalVerifier{MCPTTID: "tel:+1-555", MCDataID: "sip:zoë@X"}},
		Routes:   []Route{{Match: "+1-5*", Identity: "sip:%70@x"}},
		Location: Location{Authorised: []calls.ID{"tel:+1-555"}},
	}
	c, _ := given.withDefaults() // It has no listener.
	if r := c.route("tel:+1555"); r == nil || r.Identity != "sip:p@x" || c.Location.Authorised[0] != "tel:+1555" {
		t.Errorf("the route is %v, and the authorised are %v", r, c.Location.Authorised)
	}
	if given.Routes[0].Identity != "sip:%70@x" || given.Location.Authorised[0] != "tel:+1-555" {
		t.Errorf("the host's lists were changed: %v", given)
	}
	ctx := spelling.NewContext(t.Context())
	claims, err := c.Auth.Verifier.Verify(ctx, "")
	if want := (Claims{MCPTTID: "tel:+1555", MCDataID: "sip:zo%C3%AB@x"}); claims != want || err != nil {
		t.Errorf("got %v, %v", claims, err)
	}
	if got := spelling.Of(ctx, claims.MCPTTID); !slices.Equal(got, []string{"tel:+1-555"}) {
		t.Errorf("the token's spelling is lost: %q", got)
	}
}
