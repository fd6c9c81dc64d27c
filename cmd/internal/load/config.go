// Package load drives a deployment with soft clients, and measures what its users would feel.
// [Run] is the whole of it; a [Fleet] lets a caller choose the steps.
package load

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/brief"
)

// MaxClients is the most clients in one fleet. Each takes three sockets in a call.
const MaxClients = 50_000

// A Pattern is a name with one %d, for a number from 1.
type Pattern string

// Name returns the nth name.
func (p Pattern) Name(n int) string { return strings.Replace(string(p), "%d", strconv.Itoa(n), 1) }

// Config says where the server is, and who its users are. Group 1 has the first Members users,
// group 2 the next, and so on.
type Config struct {
	Dialer client.Dialer
	// Hosts are local addresses that the clients take in turn, for more ports than one has.
	Hosts []netip.Addr

	Domain          brief.Domain
	Identity        string // the participating identity; mcptt
	User, Group     Pattern
	Groups, Members int
	// Token gives the access token for a name of the User pattern. Nil sends none.
	Token func(user string) (body.Token, error)
}

// Check reports what is wrong with the names and the numbers.
func (c Config) Check() error {
	switch {
	case c.Groups < 1:
		return errors.New("there must be at least 1 group")
	case c.Members < 2:
		return errors.New("a group needs at least 2 members")
	case c.Groups > MaxClients/c.Members:
		return fmt.Errorf("%d groups of %d are more than %d clients", c.Groups, c.Members, MaxClients)
	}
	for _, p := range []Pattern{c.User, c.Group} {
		if strings.Count(string(p), "%d") != 1 {
			return fmt.Errorf("the pattern %q needs one %%d, for the number", p)
		}
		if _, err := c.Domain.ID(p.Name(1)); err != nil {
			return err
		}
	}
	_, err := c.identity()
	return err
}

func (c Config) identity() (calls.ID, error) { return c.Domain.ID(cmp.Or(c.Identity, "mcptt")) }

// YAML returns the groups key of a server's configuration. Members need no user profile.
func (c Config) YAML() string {
	var b strings.Builder
	b.WriteString("groups:\n")
	for g := range c.Groups {
		members := make([]string, c.Members)
		for m := range members {
			members[m] = strconv.Quote(c.User.Name(g*c.Members + m + 1))
		}
		fmt.Fprintf(&b, "  %q: {members: [%s]}\n", c.Group.Name(g+1), strings.Join(members, ", "))
	}
	return b.String()
}
