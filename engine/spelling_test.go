package engine

import (
	"context"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/spelling"
)

type literalProfiles struct {
	Directory
	profile *calls.Profile
}

func (d literalProfiles) Profile(_ context.Context, id calls.ID) (*calls.Profile, error) {
	if id != d.profile.ID {
		return nil, nil
	}
	return d.profile, nil
}

func TestProfileIsFoundByTheRequestsSpelling(t *testing.T) {
	hosts := &calls.Profile{ID: "tel:+1-555", Disabled: true, PrivateCallList: []calls.ID{"sip:zoë@x"}}
	d := &speltDirectory{Directory: literalProfiles{profile: hosts}, spellings: map[calls.ID]calls.ID{}}
	request := spelling.NewContext(t.Context())
	spelling.Note(request, "<tel:+1-555>")
	for _, ctx := range []context.Context{request, t.Context()} { // The second time it is remembered.
		p, err := d.Profile(ctx, "tel:+1555")
		if err != nil || p == nil || !p.Disabled || p.ID != "tel:+1555" || p.PrivateCallList[0] != "sip:zo%C3%AB@x" {
			t.Fatalf("got %+v, %v", p, err)
		}
	}
	if hosts.ID != "tel:+1-555" || hosts.PrivateCallList[0] != "sip:zoë@x" {
		t.Errorf("the host's document became %+v", hosts)
	}
}
