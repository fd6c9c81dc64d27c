package documents

import (
	"maps"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	policySpace = "urn:ietf:params:xml:ns:common-policy"

	maxTests = 20_000 // rules and conditions in one document, each of which is tried for each member
)

// A rule grants its actions to the users who meet all its conditions (RFC 4745 10.1).
type rule struct {
	conditions []condition
	grants     []string // the actions that are true
}

type condition func(user calls.ID) bool

// A ruleset is the rules of one document.
type ruleset []rule

// ruleset reads the rules under parent, with those of their actions that are keys of known.
func (r *reader) ruleset(parent selection, known map[string]*bool) ruleset {
	names := slices.Sorted(maps.Keys(known))
	var rules ruleset
	for _, e := range parent.find("ruleset/rule").elements {
		if room := r.countTest(e); !room {
			break
		}
		var next rule
		for _, conditions := range r.at(e).find("conditions").elements {
			for _, c := range conditions.Children {
				next.conditions = append(next.conditions, r.condition(c))
			}
		}
		actions := r.at(e).find("actions")
		for _, name := range names {
			if actions.find(name).boolean(false) {
				next.grants = append(next.grants, name)
			}
		}
		rules = append(rules, next)
	}
	return rules
}

// grant sets each right that a rule gives the user. No rule takes a right away (RFC 4745 10.2).
func (rules ruleset) grant(user calls.ID, rights map[string]*bool) {
	for _, rule := range rules {
		if !slices.ContainsFunc(rule.conditions, func(met condition) bool { return !met(user) }) {
			for _, name := range rule.grants {
				*rights[name] = true
			}
		}
	}
}

func (r *reader) condition(e *xmldoc.Element) condition {
	switch room := r.countTest(e); {
	case !room:
	case e.Is("identity", r.spaces...):
		return r.identity(r.at(e))
	case e.Is("is-list-member", r.spaces...) && r.spaces[0] == listServiceSpace:
		return func(calls.ID) bool { return true } // only members are asked about
	}
	return func(calls.ID) bool { return false } // an unknown condition is not met (RFC 4745 7)
}

// identity is met by any of its <one> and <many> (RFC 4745 7.1).
func (r *reader) identity(s selection) condition {
	ones := map[calls.ID]bool{}
	for _, e := range s.find("one").elements {
		ones[r.idAttr(e, "id")] = true
	}
	var manys []condition
	for _, e := range s.find("many").elements {
		if room := r.countTest(e); room {
			manys = append(manys, r.many(e))
		}
	}
	return func(user calls.ID) bool {
		return ones[user] || slices.ContainsFunc(manys, func(met condition) bool { return met(user) })
	}
}

func (r *reader) many(e *xmldoc.Element) condition {
	domain := identity.Host(e.Attr("domain"))
	exceptUsers, exceptDomains := map[calls.ID]bool{}, map[string]bool{}
	for _, except := range r.at(e).find("except").elements {
		if d := except.Attr("domain"); d != "" {
			exceptDomains[identity.Host(d)] = true
		}
		if except.Attr("id") != "" || except.Attr("domain") == "" {
			exceptUsers[r.idAttr(except, "id")] = true
		}
	}
	return func(user calls.ID) bool {
		_, host, _ := strings.Cut(string(user), "@")
		if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
			host = host[:colon]
		}
		return (domain == "" || host == domain) && !exceptUsers[user] && !exceptDomains[host]
	}
}

func (r *reader) countTest(e *xmldoc.Element) bool {
	r.tests++
	if r.tests == maxTests+1 {
		r.fail(e, "more than %d rules and conditions", maxTests)
	}
	return r.tests <= maxTests
}
