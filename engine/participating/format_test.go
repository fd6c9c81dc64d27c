package participating

import (
	"testing"

	"github.com/isfocus/mcptt/testdata/state/formattest"
)

// A contact and a location configuration are opaque here. Package signalling checks them.
func TestFormatOfUsers(t *testing.T) {
	formattest.Check(t, formattest.As[user](formattest.Records(t, "*", "user/")))
}
