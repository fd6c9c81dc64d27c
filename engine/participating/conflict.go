package participating

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
)

// maxAttempts bounds how often one change is made while other nodes keep changing the same user.
const maxAttempts = 8

// A part returns what a change depends on in a user's record.
type part func(*user) []byte

// withoutSubscriptions is the part for every change but that of a subscription.
func withoutSubscriptions(u *user) []byte {
	bare := user{Clients: slices.Clone(u.Clients), Configurations: u.Configurations}
	for i := range bare.Clients {
		bare.Clients[i].Subscriptions = nil
	}
	data, _ := json.Marshal(bare) // its raw fields were checked when they were set
	return data
}

// updatePart makes a change again if another node has written the record first, and has left its part alone.
// The owner of a call stores subscriptions in the same record as the client's edge stores the rest.
func (f *Function) updatePart(id calls.ID, of part, done func(error), edit func(*user) *calls.Refusal) {
	var before *user // set by the first attempt
	guarded := func(u *user) *calls.Refusal {
		if before == nil {
			before = &user{Clients: slices.Clone(u.Clients), Configurations: u.Configurations}
		} else if !bytes.Equal(of(before), of(u)) {
			return &calls.Refusal{Status: calls.ServerInternalError, Detail: stored.ErrConflict.Error()}
		}
		return edit(u)
	}
	var attempt func(n int)
	attempt = func(n int) {
		f.updateOnce(id, func(err error) {
			if errors.Is(err, stored.ErrConflict) && n < maxAttempts {
				attempt(n + 1)
			} else if done != nil {
				done(err)
			}
		}, guarded)
	}
	attempt(1)
}
