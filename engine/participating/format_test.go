package participating

import (
	"testing"

	"github.com/isfocus/mcptt/engine/internal/formattest"
)

// A contact and a location configuration are opaque here. Package signalling checks them.
func TestFormatOfUsers(t *testing.T) {
	formattest.Check(t, formattest.As[user](formattest.Records(t, "*", "user/")))
}
