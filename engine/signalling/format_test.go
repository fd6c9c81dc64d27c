package signalling

import (
	"encoding/json"
	"testing"

	"github.com/isfocus/mcptt/engine/internal/formattest"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/location"
)

// These parts of the engine's records pass through a restart unread.
func TestFormatOfContactsAndDialogs(t *testing.T) {
	users, sessions := formattest.Records(t, "*", "user/"), formattest.Records(t, "*", "session/")
	formattest.Check(t,
		formattest.As[contact](formattest.Parts(users, "Clients", "*", "Contact")),
		formattest.As[location.Configuration](formattest.Parts(users, "Configurations", "mcptt")),
		formattest.As[location.Configuration](formattest.Parts(users, "Configurations", "mcdata")),
		formattest.As[keptSubscription](formattest.Parts(users, "Clients", "*", "Subscriptions", "presence/1", "State")),
		formattest.As[keptLeg](formattest.Parts(sessions, "Legs", "*", "Dialog")),
	)
	if location.Update != 1 {
		t.Error("a scope is stored as its number, which has changed")
	}
}

// A stored client is known by its next request only if that gives the same key.
func TestFormatOfFlowKeys(t *testing.T) {
	for _, r := range formattest.Parts(formattest.Records(t, "stored", "user/"), "Clients", "*") {
		var c participating.Client
		if err := json.Unmarshal(r.Value, &c); err != nil {
			t.Fatal(err)
		}
		key := flowKey(contactOf(c).Flow)
		if contactOf(c).ThirdParty {
			key = identityKey(c.Identity)
		}
		if c.Contact != nil && key != c.Flow {
			t.Errorf("%s is stored under %q, and looked for under %q", r.Key, c.Flow, key)
		}
	}
}
