package calls

// Kind is a <session-type>.
type Kind string

// The kinds of call.
const (
	Prearranged      Kind = "prearranged"
	Chat             Kind = "chat"
	PrivateCall      Kind = "private"
	FirstToAnswer    Kind = "first-to-answer"
	AmbientListening Kind = "ambient-listening"
)

// A Function is one of the controlling functions that 6.3.1.1 tells apart. Each has its own public
// service identity, and its own kind of Session.
type Function string

// The controlling functions.
const (
	GroupFunction   Function = "group"
	PrivateFunction Function = "private"
	AmbientFunction Function = "ambient"
)

// kindRules are what sets a kind of call apart, outside the session that runs it.
type kindRules struct {
	function Function
	// countsTowardsN6 says that it is one of a user's simultaneous group calls.
	countsTowardsN6 bool
	// groupPriority says that its emergency is the group's, and needs the rights for group calls.
	groupPriority bool
	// checksCallee says that the called user's profile may refuse it (11.1.1.3.2).
	checksCallee bool
	// anyNameAnswers says that a forwarded call's 200 may name someone other than the invited party.
	anyNameAnswers bool
}

// kinds has a row for each kind of call. A kind that has none is refused.
var kinds = map[Kind]kindRules{
	Prearranged:      {function: GroupFunction, countsTowardsN6: true, groupPriority: true, anyNameAnswers: true},
	Chat:             {function: GroupFunction, countsTowardsN6: true, groupPriority: true, anyNameAnswers: true},
	PrivateCall:      {function: PrivateFunction, checksCallee: true},
	FirstToAnswer:    {function: PrivateFunction, checksCallee: true},
	AmbientListening: {function: AmbientFunction},
}

// Function returns the function that controls calls of this kind. It is empty for an unknown kind.
func (k Kind) Function() Function { return kinds[k].function }

// CountsTowardsN6 reports whether calls of this kind count towards <MaxSimultaneousCallsN6>.
func (k Kind) CountsTowardsN6() bool { return kinds[k].countsTowardsN6 }

// IsGroup reports whether calls of this kind are made on a group: whether their Function is GroupFunction.
func (k Kind) IsGroup() bool { return k.Function() == GroupFunction }
