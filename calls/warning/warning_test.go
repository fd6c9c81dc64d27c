package warning

import (
	"strings"
	"testing"
)

func TestText(t *testing.T) {
	for _, c := range [][2]string{
		{NotAffiliated.String(), "120 user is not affiliated to this group"},
		{DataNotMember.String(), "116 user is not part of the MCData group"},
		{NotAuthorisedToConfigureLocation.String(), "194 user not authorized to request location configuration changes"},
		{Code(0).String(), ""},
		{Code(301).String(), "301"},
		{FunctionNotAllowed.DueTo(""), "100 function not allowed"},
		{FunctionNotAllowed.DueTo(LocalPolicy), "100 function not allowed due to local policy"},
		{FunctionNotAllowed.DueTo("a\"\r\nVia: b\\"), "100 function not allowed due to a   Via: b"},
		{FunctionNotAllowed.DueTo(Reason(strings.Repeat("é", 300))), "100 function not allowed due to " + strings.Repeat("é", 200)},
		{GroupDisabled.DueTo(LocalPolicy), "115 group is disabled"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
