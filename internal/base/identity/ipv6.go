package identity

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// These stand in for net/netip, since the cores link nothing of the network.

const ipv6Groups = 8

// ipv6 returns an address as RFC 5952 4 writes it. What is no address stays as it is.
func ipv6(text string) string {
	before, after, compressed := strings.Cut(text, "::")
	head, headOK := hexGroups(before)
	tail, tailOK := hexGroups(after)
	missing := ipv6Groups - len(head) - len(tail)
	if !headOK || !tailOK || missing < 0 || compressed != (missing > 0) {
		return text
	}
	groups := slices.Concat(head, slices.Repeat([]string{"0"}, missing), tail)
	for zeros := ipv6Groups; zeros >= 2; zeros-- {
		for at := 0; at+zeros <= ipv6Groups; at++ {
			if !slices.ContainsFunc(groups[at:at+zeros], func(g string) bool { return g != "0" }) {
				return strings.Join(groups[:at], ":") + "::" + strings.Join(groups[at+zeros:], ":")
			}
		}
	}
	return strings.Join(groups, ":")
}

// hexGroups returns the 16-bit groups of a part of an address, with no leading zeros. An IPv4 address makes two.
func hexGroups(text string) (groups []string, ok bool) {
	if text == "" {
		return nil, true
	}
	for field := range strings.SplitSeq(text, ":") {
		var a, b, c, d uint8
		if n, err := strconv.ParseUint(field, 16, 16); err == nil {
			groups = append(groups, strconv.FormatUint(n, 16))
		} else if _, err := fmt.Sscanf(field, "%d.%d.%d.%d", &a, &b, &c, &d); err == nil && field == fmt.Sprintf("%d.%d.%d.%d", a, b, c, d) {
			groups = append(groups, fmt.Sprintf("%x", uint16(a)<<8|uint16(b)), fmt.Sprintf("%x", uint16(c)<<8|uint16(d)))
		} else {
			return nil, false
		}
	}
	return groups, true
}
