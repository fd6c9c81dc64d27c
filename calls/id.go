package calls

import (
	"encoding/json"

	"github.com/isfocus/mcptt/internal/base/identity"
)

// An ID is an MCPTT ID, an MCPTT group ID or another SIP or tel identity, in the form that ParseID
// gives, so that == compares identities.
type ID string

// ParseID reads a sip, sips or tel URI, and gives one form to those that RFC 3261 19.1.4 and RFC 3966 4
// hold equal. The result is printable ASCII, and safe to write in a header or a log.
//
// It drops angle brackets, headers and parameters, but for a tel URI's isub, ext and phone-context. It
// undoes needless escapes, escapes what a URI cannot hold, and removes a tel URI's visual separators.
// Only the user part keeps its case.
func ParseID(text string) (ID, error) {
	id, err := identity.Parse(text)
	return ID(id), err
}

// UnmarshalJSON reads an ID as ParseID does, since release 1 stored identities as they were written.
// A string that is no URI stays as it is.
func (id *ID) UnmarshalJSON(data []byte) error {
	if err := json.Unmarshal(data, (*string)(id)); err != nil {
		return err
	}
	*id = identity.Canonical(*id)
	return nil
}
