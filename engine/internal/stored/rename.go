package stored

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/identity"
)

// IdentityIn returns the identity that a key ends with, as it is spelt there, or nothing.
func IdentityIn(key string) calls.ID {
	for _, prefix := range []string{UserPrefix, GroupPrefix, RegroupPrefix} {
		if id, ok := strings.CutPrefix(key, prefix); ok {
			return calls.ID(id)
		}
	}
	return ""
}

// Canonical returns the key that a record has today. In release 1's keys an identity is as it was written.
func Canonical(key string) string {
	spelling := IdentityIn(key)
	return key[:len(key)-len(spelling)] + string(identity.Canonical(spelling))
}

// Merge returns the one record for a key under which two have come, from two spellings of an identity.
// A user keeps the clients of both. Otherwise the first stays, unless only the second is in an emergency.
// Either may be nil. A damaged one is returned, so that it is reported when it is loaded.
func Merge(key string, first, second []byte) []byte {
	type record map[string]json.RawMessage
	var a, b record
	switch {
	case second == nil || first != nil && json.Unmarshal(first, &a) != nil:
		return first
	case a == nil || json.Unmarshal(second, &b) != nil:
		return second
	case strings.HasPrefix(key, UserPrefix):
		a["Clients"] = mergeClients(a["Clients"], b["Clients"])
		if a["Configurations"] == nil {
			a["Configurations"] = b["Configurations"]
		}
		merged, _ := json.Marshal(a) // Its parts have just been parsed.
		return merged
	case a["Emergency"] == nil && b["Emergency"] != nil:
		return second
	}
	return first
}

// mergeClients lists each device once. A list that cannot be read counts as empty.
func mergeClients(lists ...json.RawMessage) json.RawMessage {
	var all []map[string]json.RawMessage
	for _, list := range lists {
		var clients []map[string]json.RawMessage
		_ = json.Unmarshal(list, &clients)
		for _, c := range clients {
			if !slices.ContainsFunc(all, func(had map[string]json.RawMessage) bool { return slices.Equal(had["Device"], c["Device"]) }) {
				all = append(all, c)
			}
		}
	}
	merged, _ := json.Marshal(all)
	return merged
}
