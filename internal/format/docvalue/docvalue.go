// Package docvalue holds the rules for values that the XML documents and their brief form share.
package docvalue

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/isfocus/mcptt/calls"
)

// MaxMembers is documents.MaxMembers.
const MaxMembers = 10_000

var rValue = regexp.MustCompile(`^[A-Za-z0-9_-]{1,32}\.[A-Za-z0-9_-]{1,32}$`)

// ParseResourcePriority reads a namespace and a priority, such as "mcpttp.15" (RFC 4412 3.1).
func ParseResourcePriority(text string) (calls.ResourcePriority, error) {
	if !rValue.MatchString(text) {
		return "", fmt.Errorf("%.60q is not a resource priority such as mcpttp.15", text)
	}
	return calls.ResourcePriority(strings.ToLower(text)), nil
}
