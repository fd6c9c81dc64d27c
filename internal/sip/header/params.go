package header

import (
	"net/url"
	"slices"
	"strings"
)

// Params are the parameters of a value as they were written, such as `;tag=1;isfocus`.
type Params string

// Cut parts a value such as `conference;id=7` from its parameters.
func Cut(value string) (string, Params) {
	before, _, _ := cut(value, ';')
	return strings.TrimSpace(before), Params(value[len(before):])
}

// Lookup returns the unquoted value of the first parameter with the name, in any case.
func (p Params) Lookup(name string) (value string, ok bool) {
	for rest := string(p); rest != ""; {
		var param string
		param, rest, _ = cut(rest, ';')
		if have, value, _ := strings.Cut(param, "="); strings.EqualFold(strings.TrimSpace(have), name) {
			return Unquote(strings.TrimSpace(value)), true
		}
	}
	return "", false
}

// Get returns a parameter's value, or "".
func (p Params) Get(name string) string {
	value, _ := p.Lookup(name)
	return value
}

// Has reports whether the parameter is there, with or without a value.
func (p Params) Has(name string) bool {
	_, ok := p.Lookup(name)
	return ok
}

// Feature reports whether a boolean feature tag, such as isfocus or +g.3gpp.mcptt, is true (RFC 3840 9).
func (p Params) Feature(tag string) bool {
	value, ok := p.Lookup(tag)
	return ok && (value == "" || strings.EqualFold(value, "TRUE"))
}

// FeatureHas reports whether a feature tag lists the value. Percent-encoding is undone, which is how
// +g.3gpp.icsi-ref carries its URNs. A negated entry does not count.
func (p Params) FeatureHas(tag, value string) bool {
	list := p.Get(tag)
	if decoded, err := url.PathUnescape(list); err == nil {
		list = decoded
	}
	return slices.ContainsFunc(strings.Split(list, ","), func(entry string) bool {
		return entry != "" && strings.EqualFold(strings.Trim(entry, " <>"), value)
	})
}

// FeatureList writes a feature tag that lists values: `;+g.3gpp.icsi-ref="urn%3Aurn-7%3A..."`.
func FeatureList(tag string, values ...string) Params {
	encoded := make([]string, len(values))
	for i, v := range values {
		encoded[i] = strings.ReplaceAll(url.QueryEscape(v), "+", "%20")
	}
	return Params(";" + tag + `="` + strings.Join(encoded, ",") + `"`)
}

// AcceptsFeature reports whether any Accept-Contact value has the boolean feature tag.
func AcceptsFeature(m Message, tag string) bool {
	return accepts(m, func(p Params) bool { return p.Feature(tag) })
}

// AcceptsValue reports whether any Accept-Contact value lists the value under the feature tag.
func AcceptsValue(m Message, tag, value string) bool {
	return accepts(m, func(p Params) bool { return p.FeatureHas(tag, value) })
}

// accepts reports whether the parameters of any Accept-Contact value match (RFC 3841 10).
func accepts(m Message, match func(Params) bool) bool {
	return slices.ContainsFunc(List(m, "Accept-Contact"), func(value string) bool {
		_, params := Cut(value)
		return match(params)
	})
}
