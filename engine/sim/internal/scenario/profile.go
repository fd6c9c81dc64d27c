package scenario

import "github.com/isfocus/mcptt/calls"

func init() { declarations["profile"] = declareProfile }

// declareProfile gives a server its own profiles of another server's users.
func declareProfile(l *line, step Step) {
	users := l.ids()
	l.need("on")
	domain, mapping := calls.ID(l.declaredServer().Domain), l.takeMapping()
	for _, user := range users {
		profile := document{kind: "user", id: user}
		l.check(profile.merge(mapping, l.run.domain))
		l.run.stage.documents = append(l.run.stage.documents, &document{kind: "profile", id: domain, set: profile.set, step: step})
	}
}
