// Package brief reads groups, users and the service configuration written briefly in YAML:
//
//	groups:
//	  fire: {members: [alice, bob, carol], required: [bob], tng1: 5s, proceed: true}
//	users:
//	  alice: {rights: [emergency, cancel-emergency]}
//	service: {tng2: 10m}
//
// docs/configuration.md lists every key.
package brief

import (
	"fmt"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/yamldoc"
)

// maxCount bounds every count in a document.
const maxCount = 65535

// A Set can be assigned to a documents.Set, and from one.
type Set = struct {
	Groups   []*calls.GroupDocument
	Profiles []*calls.Profile
	Service  *calls.Service
}

// A Domain completes short names.
type Domain string

// ID reads an identity: a URI, "bob@partner.example.org", or "alice" for sip:alice@ the domain.
func (d Domain) ID(name string) (calls.ID, error) {
	user, _, hasHost := strings.Cut(name, "@")
	switch {
	case strings.Contains(user, ":"):
		return calls.ParseID(name)
	case strings.Contains(name, ","):
		return "", fmt.Errorf("%.80q is not one name; write a list as [a, b]", name)
	case hasHost:
		return calls.ParseID("sip:" + name)
	}
	return calls.ParseID("sip:" + name + "@" + string(d))
}

// Parse reads a YAML text that holds any of groups, users and service. Errors start with file.
func Parse(file string, text []byte, domain Domain) (Set, error) {
	var set Set
	err := yamldoc.Read(file, text, func(root yamldoc.Value) {
		var s Sections
		s.Fields().Read(root)
		set = s.Read(domain, Set{})
	})
	if err != nil {
		return Set{}, err
	}
	return set, nil
}

// Sections are the brief forms inside a larger YAML document.
type Sections struct {
	groups, users, service yamldoc.Value
}

// Fields returns the keys that fill the sections.
func (s *Sections) Fields() yamldoc.Fields {
	return yamldoc.Fields{
		"groups":  yamldoc.Keep(&s.groups),
		"users":   yamldoc.Keep(&s.users),
		"service": yamldoc.Keep(&s.service),
	}
}

// Read returns the folder's documents, and after them those that the sections describe, which may repeat none.
func (s *Sections) Read(domain Domain, folder Set) Set {
	const inFolder = "in the documents folder"
	groups, users := map[calls.ID]string{}, map[calls.ID]string{}
	for _, group := range folder.Groups {
		groups[group.ID] = inFolder
	}
	for _, profile := range folder.Profiles {
		users[profile.ID] = inFolder
	}

	set := folder
	domain.each(s.groups, groups, func(id calls.ID, v yamldoc.Value) {
		set.Groups = append(set.Groups, domain.group(id, v))
	})
	domain.each(s.users, users, func(id calls.ID, v yamldoc.Value) {
		set.Profiles = append(set.Profiles, domain.profile(id, v))
	})
	if s.service.Given() {
		set.Service = service(s.service)
		if folder.Service != nil {
			s.service.Errorf("the service configuration is also %s", inFolder)
		}
	}
	return set
}

// each reads a mapping whose keys are identities. Seen says where each one was met before.
func (d Domain) each(v yamldoc.Value, seen map[calls.ID]string, read func(calls.ID, yamldoc.Value)) {
	v.Entries(func(name string, value yamldoc.Value) {
		switch id, err := d.ID(name); {
		case err != nil:
			value.Errorf("%v", err)
		case seen[id] != "":
			value.Errorf("%s is also %s", id, seen[id])
		default:
			seen[id] = fmt.Sprintf("given as %q", name)
			read(id, value)
		}
	})
}
