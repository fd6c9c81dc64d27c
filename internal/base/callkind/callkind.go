// Package callkind is the table of the kinds of call, for call control, the engine and signalling alike.
package callkind

// A Function is what a Request-URI addresses (TS 24.379 6.3.1.1).
type Function string

// The controlling functions. Each has its own public service identity, and its own kind of session.
const (
	Group   Function = "group"
	Private Function = "private"
	Ambient Function = "ambient"
)

// Rules are what sets one kind of call apart.
type Rules struct {
	Function Function // empty for an unknown kind, which is refused
	// InvitesMembers says that the server invites the group, and ends the call when nobody is left to talk to.
	InvitesMembers bool
	// CountsTowardsN6 says that it is one of a user's simultaneous group calls.
	CountsTowardsN6 bool
	// GroupPriority says that its emergency is the group's, and needs the rights for group calls.
	GroupPriority bool
	// AnyNameAnswers says that a forwarded call's 200 may name someone other than the invited party.
	AnyNameAnswers bool
	// ChecksCallee says that the called user's profile may refuse it (11.1.1.3.2).
	ChecksCallee bool
}

// kinds has a row for each <session-type>.
var kinds = map[string]Rules{
	"prearranged":       {Function: Group, CountsTowardsN6: true, GroupPriority: true, AnyNameAnswers: true, InvitesMembers: true},
	"chat":              {Function: Group, CountsTowardsN6: true, GroupPriority: true, AnyNameAnswers: true},
	"private":           {Function: Private, ChecksCallee: true},
	"first-to-answer":   {Function: Private, ChecksCallee: true},
	"ambient-listening": {Function: Ambient},
}

// Of returns the rules of a calls.Kind.
func Of[Kind ~string](k Kind) Rules { return kinds[string(k)] }
