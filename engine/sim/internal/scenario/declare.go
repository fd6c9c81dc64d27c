package scenario

import (
	"context"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/sim/internal/judge"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/format/brief"
	"github.com/isfocus/mcptt/internal/format/yamldoc"
)

// A stage is what the declarations have said.
type stage struct {
	world.Config
	documents   []*document                     // "change" adds to them and alters them later
	directories map[string]*documents.Directory // by domain
	everyClient []string                        // options
	clients     []clientLines                   // one for each name in each declaration
}

// A document is a group, a user or a service. A later declaration replaces the keys that it gives.
type document struct {
	kind    string
	id      calls.ID // a service has only the domain
	mapping string
	set     documents.Set
	step    Step
}

var declarations map[string]func(*line)

func init() {
	declarations = map[string]func(*line){
		"group": declareDocument, "user": declareDocument, "service": declareDocument, "profile": declareProfile,
		"server": declareServer, "policy": declarePolicy, "peer": declarePeer, "proxy": declareProxy,
		"client": declareClient, "clients": declareEveryClient,
		"invariants": func(l *line) { l.run.Judge = new(judge.Judge) },
		"seed": func(l *line) {
			seed, err := strconv.ParseUint(l.next("a number"), 10, 64)
			l.check(err)
			l.run.stage.Seed, l.run.stage.Shuffle = seed, l.accept("shuffled")
		},
	}
	commands["change"] = changeDocument
}

func (r *Run) build(steps []Step) error {
	s := &r.stage
	s.Record = r.options.Record
	s.Servers = []world.ServerConfig{{Name: mainServer, Domain: string(r.domain)}}
	s.Servers[0].Engine.Policy = r.options.Policy
	for _, step := range steps {
		l := &line{run: r, words: step.Words, mapping: step.Mapping, declaration: step}
		if declare, ok := choose(l, "a declaration", declarations); ok {
			declare(l)
		}
		if err := l.end(); err != nil {
			return &Error{r.file, step, err}
		}
	}
	s.Hooks = r.hooks()
	s.directories = map[string]*documents.Directory{}
	for i := range s.Servers {
		d := new(documents.Directory)
		s.directories[s.Servers[i].Domain], s.Servers[i].Engine.Directory = d, d
	}
	if r.options.Directory != nil {
		s.Servers[0].Engine.Directory = r.options.Directory
		delete(s.directories, string(r.domain))
	}
	if err := r.publish(); err != nil {
		return err
	}
	var err error
	r.World, err = world.New(s.Config)
	if err != nil {
		return fmt.Errorf("%s: %w", r.file, err)
	}
	return r.startClients()
}

// publish puts each document in the directory of its domain. A user behind a peer has a profile at every server.
func (r *Run) publish() error {
	sets := map[string][]documents.Set{}
	for _, d := range r.stage.documents {
		switch domain := world.Domain(d.id); {
		case r.stage.directories[domain] != nil:
			sets[domain] = append(sets[domain], d.set)
		case d.kind == "user" && r.stage.hasPeer(domain):
			for _, s := range r.stage.Servers {
				sets[s.Domain] = append(sets[s.Domain], d.set)
			}
		default:
			return &Error{r.file, d.step, fmt.Errorf("no server takes documents for the domain %s", domain)}
		}
	}
	return each(r.stage.Servers, func(s world.ServerConfig) error {
		if d := r.stage.directories[s.Domain]; d != nil {
			return d.Replace(sets[s.Domain]...)
		}
		return nil
	})
}

func (s *stage) hasPeer(name string) bool {
	return slices.ContainsFunc(s.Peers, func(p world.PeerConfig) bool { return p.Name == name })
}

// groups returns the documents of every server that can list them.
func (r *Run) groups() (all []*calls.GroupDocument, err error) {
	type lister interface {
		Groups(context.Context) ([]calls.ID, error)
	}
	for _, s := range r.World.Servers {
		directory, ok := s.Engine.Directory.(lister)
		if !ok {
			continue
		}
		ids, err := directory.Groups(context.Background())
		for _, id := range ids {
			g, e := s.Engine.Directory.Group(context.Background(), id)
			if err = errors.Join(err, e); g != nil {
				all = append(all, g)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return all, nil
}

func declareDocument(l *line) { l.document(l.declaration.Words[0])() }

func changeDocument(l *line) action {
	apply := l.document(oneOf(l, "a kind of document", "group", "user", "service"))
	return func() error {
		apply()
		if l.err != nil {
			return l.err
		}
		return l.run.publish()
	}
}

// document reads a name and a mapping, and returns the function that applies them.
func (l *line) document(kind string) func() {
	s := &l.run.stage
	var ids []calls.ID
	if kind == "service" {
		ids = []calls.ID{calls.ID(l.declaredServer().Domain)}
	} else {
		ids = l.ids()
	}
	mapping := l.takeMapping()
	return func() {
		for _, id := range ids {
			i := slices.IndexFunc(s.documents, func(d *document) bool { return d.kind == kind && d.id == id })
			if i < 0 {
				i = len(s.documents)
				s.documents = append(s.documents, &document{kind: kind, id: id, step: l.declaration})
			}
			l.check(s.documents[i].merge(mapping, l.run.domain))
		}
	}
}

func (d *document) merge(mapping string, domain brief.Domain) (err error) {
	if d.mapping != "" {
		mapping = "<<: {" + d.mapping + "}, " + mapping
	}
	text := fmt.Sprintf("%ss: {%q: {%s}}", d.kind, d.id, mapping)
	if d.kind == "service" {
		text = "service: {" + mapping + "}"
	}
	d.mapping = mapping
	d.set, err = brief.Parse("", []byte(text), domain)
	return withoutPlace(err)
}

var yamlPlace = regexp.MustCompile(`(?m)^:[\d:]* *`)

// withoutPlace drops the line numbers of a text that the user did not write as such.
func withoutPlace(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(yamlPlace.ReplaceAllString(err.Error(), ""))
}

func (l *line) takeMapping() string {
	mapping := l.mapping
	l.mapping = ""
	return mapping
}

func (l *line) fields(f yamldoc.Fields) {
	l.check(withoutPlace(yamldoc.Read("", []byte("{"+l.takeMapping()+"}"), f.Read)))
}

// declaredServer reads the name of a server, which may be left out for the first.
func (l *line) declaredServer() *world.ServerConfig {
	servers := l.run.stage.Servers
	if l.peek() == "" {
		return &servers[0]
	}
	name := l.next("a server")
	i := slices.IndexFunc(servers, func(s world.ServerConfig) bool { return s.Name == name })
	if i < 0 {
		l.errorf("there is no server %q", name)
	}
	return &servers[max(i, 0)]
}

var domainName = regexp.MustCompile(`^[a-z][a-z0-9.-]*$`)

// newName checks the name of a party.
func (l *line) newName(name string) string {
	if commands[name] != nil || declarations[name] != nil || checks[name] != nil || name == "no" || name == none {
		l.errorf("%q is a word of the language, and cannot name a party", name)
	}
	return name
}

func (l *line) newDomain(name string) string {
	if !domainName.MatchString(name) {
		l.errorf("%q cannot be a domain", name)
	}
	return l.newName(name)
}

func declareServer(l *line) {
	servers := &l.run.stage.Servers
	if name := l.peek(); name != "" && !slices.ContainsFunc(*servers, func(s world.ServerConfig) bool { return s.Name == name }) {
		*servers = append(*servers, world.ServerConfig{Name: l.newDomain(name), Domain: name})
	}
	s := l.declaredServer()
	sip, id := &s.Signalling, l.run.domain.ID
	count := func(p *int) yamldoc.Reader { return yamldoc.Int(p, 1, math.MaxInt32) }
	var refusing []calls.ID
	l.fields(yamldoc.Fields{
		"tokens":      yamldoc.Bool(&s.Tokens),
		"keys":        yamldoc.Bool(&s.Keys),
		"distrustful": yamldoc.Bool(&s.Distrustful),
		"store":       func(v yamldoc.Value) { s.Stored = true; yamldoc.Duration(&s.StoreLatency, 0)(v) },
		"codecs":      yamldoc.List(&s.Engine.Codecs, func(name string) (string, error) { return name, nil }),

		"port_blocks":        yamldoc.Int(&s.MediaBlocks, 1, 10_000),
		"sessions":           count(&s.Engine.Limits.Sessions),
		"bindings":           count(&s.Engine.Limits.Bindings),
		"devices":            count(&sip.Auth.MaxDevices),
		"requests_in_flight": count(&sip.Limits.RequestsInFlight),
		"rate_per_source":    count(&sip.Limits.RatePerSource),
		"session_expires":    yamldoc.Duration(&sip.SessionExpires, 0),
		"ring_timeout":       yamldoc.Duration(&sip.RingTimeout, 0),

		"locators":         yamldoc.List(&sip.Location.Authorised, id),
		"no_consent":       yamldoc.List(&refusing, id),
		"location_max_age": yamldoc.Duration(&sip.Location.MaxAge, 0),
		"location_wait":    yamldoc.Duration(&sip.Location.Wait, 0),
	})
	if refusing != nil {
		sip.Location.Consent = func(_ context.Context, target, _ calls.ID) bool { return !slices.Contains(refusing, target) }
	}
}

func declarePolicy(l *line) {
	p := &l.declaredServer().Engine.Policy
	var barred []calls.ID
	l.fields(yamldoc.Fields{
		"release_when_initiator_leaves": yamldoc.Bool(&p.ReleaseWhenInitiatorLeaves),
		"evict_lower_priority":          yamldoc.Bool(&p.EvictLowerPriority),
		"refuse_mutual_aid":             yamldoc.Bool(&p.RefuseMutualAid),
		"schema_release_reason":         yamldoc.Bool(&p.SchemaReleaseReason),
		"require_settings":              yamldoc.Bool(&p.RequireSettings),
		"preempt_priority":              yamldoc.Int(&p.PreemptPriority, 0, math.MaxUint8),
		"dual_floor":                    yamldoc.Bool(&p.DualFloor),
		"barred":                        yamldoc.List(&barred, l.run.domain.ID),
	})
	if barred != nil {
		p.Authorise = func(_ context.Context, in calls.Invite) *calls.Refusal {
			if slices.Contains(barred, in.Caller.User) {
				return &calls.Refusal{Status: calls.Forbidden, Detail: "barred by local policy"}
			}
			return nil
		}
	}
}

func declarePeer(l *line) {
	peer := world.PeerConfig{Name: l.newDomain(strings.ToLower(l.next("a name")))}
	if l.accept("on") {
		peer.Server = l.declaredServer().Name
	}
	l.run.stage.Peers = append(l.run.stage.Peers, peer)
}

func declareProxy(l *line) {
	proxy := world.ProxyConfig{Name: l.newName(l.next("a name"))}
	l.options(options{
		"on":        func() { proxy.Server = l.text() },
		"untrusted": set(&proxy.Untrusted, true),
		"tcp":       set(&proxy.TCP, true),
	})
	l.run.stage.Proxies = append(l.run.stage.Proxies, proxy)
}

// declareProfile gives a server its own profiles of another server's users.
func declareProfile(l *line) {
	users := l.ids()
	l.need("on")
	domain, mapping := calls.ID(l.declaredServer().Domain), l.takeMapping()
	for _, user := range users {
		profile := document{kind: "user", id: user}
		l.check(profile.merge(mapping, l.run.domain))
		l.run.stage.documents = append(l.run.stage.documents, &document{kind: "profile", id: domain, set: profile.set, step: l.declaration})
	}
}
