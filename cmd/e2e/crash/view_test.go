//go:build interop

package crash

import (
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
)

// A fact is one thing that a server keeps, such as the settings of a user.
type fact struct {
	kind string
	of   calls.ID
}

// The kinds of fact.
const (
	binding       = "binding"
	affiliation   = "affiliation"
	settings      = "settings"
	regroup       = "regroup"
	configuration = "location configuration"
	emergency     = "emergency"
	alert         = "alert"
	inCall        = "call"
)

const yes = "yes"

// A view has the value of each fact. That of one which does not hold is empty.
type view map[fact]string

// An item is an entry of any of the lists of the administrative API.
type item struct {
	ID       calls.ID
	Priority string
	Alerts   []calls.ID
	Clients  []struct {
		AnswerMode string `json:"answer_mode"`
		Groups     []calls.ID
	}
	Legs []struct {
		User      calls.ID
		Connected bool
	}
	Talking []calls.ID
}

func list(s *testbed.Server, name, query string) (all []item) {
	for after := ""; ; {
		var page struct {
			Users, Groups, Regroups, Calls []item
			Next                           string
		}
		s.Get("/v1/"+name+"?"+query+after, &page)
		all = slices.Concat(all, page.Users, page.Groups, page.Regroups, page.Calls)
		if page.Next == "" {
			return all
		}
		after = "&after=" + url.QueryEscape(page.Next)
	}
}

// look reads the administrative API, which shows every kind of fact but location configurations.
func look(s *testbed.Server) view {
	v := view{}
	for _, u := range list(s, "users", "") {
		for _, c := range u.Clients {
			v[fact{binding, u.ID}], v[fact{settings, u.ID}], v[fact{affiliation, u.ID}] = yes, c.AnswerMode, join(c.Groups)
		}
	}
	for _, g := range list(s, "groups", "active=true") {
		v[fact{alert, g.ID}] = join(g.Alerts)
		if g.Priority == "emergency" {
			v[fact{emergency, g.ID}] = yes
		}
	}
	for _, r := range list(s, "regroups", "") {
		v[fact{regroup, r.ID}] = yes
	}
	for _, c := range list(s, "calls", "") {
		for _, l := range c.Legs {
			if l.Connected {
				v[fact{inCall, l.User}] = yes
			}
		}
	}
	return v
}

// triggers authorises a new client of a user, and returns the triggers of the configuration that it is given.
func triggers(t *testing.T, s *testbed.Server, name string) string {
	t.Helper()
	if !slices.ContainsFunc(list(s, "users", ""), func(u item) bool { return u.ID == id(name) }) {
		return ""
	}
	p := signIn(t, s, name)
	defer p.Close()
	m := radio.Await(p, func(m client.Message) bool { return m.Location.Configuration != nil })
	return strings.Join(m.Location.Configuration.TriggerIDs(), " ")
}

func join(all []calls.ID) string {
	if len(all) == 0 {
		return ""
	}
	return fmt.Sprint(slices.Sorted(slices.Values(all)))
}

func differ[T any](what string, got, want T) error {
	if !reflect.DeepEqual(got, want) {
		return fmt.Errorf("%s: got %v, want %v", what, got, want)
	}
	return nil
}
