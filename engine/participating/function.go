// Package participating keeps what a participating function knows of its users: which clients are
// authorised and where they are (TS 24.379 7.3), their settings, the groups that they are affiliated
// to (9.2.2), and their location (13.2).
//
// A host gets the engine's [Function] from Engine.Participating. It reads it with [Function.Clients],
// [Function.Groups], [Function.Affiliated] and [Function.Location], and hears of each [Change] by
// [Function.Watch]. Package signalling fills it from REGISTER and PUBLISH; a host that has no SIP
// calls [Function.Bind], [Function.Affiliate] and [Function.Unbind] itself.
//
// [New], [Config], [Clock] and [Owner] are only for the engine. The other methods serve it and its signalling.
//
// Methods are safe for concurrent use and do not block. One that takes a done function calls it
// once the change is stored, or at once if it is refused. A refusal is a *calls.Refusal.
// Done may be nil.
package participating

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/identity"
)

// Clock tells the time, and runs f later and never on the caller's stack.
type Clock interface {
	Now() time.Time
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

// Config sets up a Function.
type Config struct {
	Clock Clock
	// Save stores a user's record, or deletes it if it is nil, and then calls done. It must keep the
	// order of its calls, and not call done on the caller's stack. Nil keeps nothing.
	Save func(user calls.ID, record []byte, done func(error))
	// Ready returns why nothing can be saved now, or nil. While it fails, what a client asks for is refused;
	// expiries, lost flows and implicit affiliations still happen. Nil is always ready.
	Ready func() error
	// MaxClients bounds the bindings, together with the users known only by an affiliation. It also
	// bounds, separately, the users who have a location configuration. The default is 100,000.
	MaxClients int
}

// A Change says that a client was authorised or lost its binding, or, when Group is set, that it
// affiliated to that group or left it.
type Change struct {
	Party calls.Party
	Group calls.ID
	Added bool
	// Renewed says instead that a client which stays bound has a new Contact.
	Renewed bool
	// Restarted comes with Renewed. It says that the client has forgotten what it was told: it has another
	// Boot, and has published its affiliations from nothing.
	Restarted bool
	// Loaded says that the change came by Load, and so has been acted on where it was made.
	Loaded bool
}

// Function is the state of a participating function.
type Function struct {
	config Config

	mu       sync.RWMutex   // held while Save is called, so that records are stored in the order of their changes
	watchers []func(Change) // only ever added to
	closed   bool           // set for good by Close

	// Only replace changes these. The rest are indexes of users, which it keeps in step.
	users               map[calls.ID]*user         // while the user has a client or a configuration
	flows               map[string]calls.Party     // of the bindings
	identities          map[calls.ID][]calls.ID    // from a public user identity to the users who are bound to it
	mcdata              map[calls.ID]calls.ID      // from a binding's MCData ID to its MCPTT ID
	rosters             map[calls.ID][]calls.Party // by group, in the order of affiliation; none is empty
	clients, configured int                        // against MaxClients
}

// A user is the unit that is stored.
type user struct {
	ID      calls.ID `json:"ID"`
	Clients []Client `json:"Clients,omitempty"` // the most recently authorised first
	// Configurations holds the location reporting configuration for each service.
	Configurations map[Service]json.RawMessage `json:"Configurations,omitempty"`

	// These are not stored. replace hands the first two on to the user's next record.
	report    Report      // set by Remember
	locating  *locating   // from Await until Remember, or the end of the wait
	stopTimer func() bool // of the record's first deadline; replace stops it, and sets the next record's
}

// An Owner is a Function in the hands of whoever made it, who alone may load and close it.
type Owner struct{ *Function }

// New returns a Function that knows nobody.
func New(config Config) Owner {
	config.MaxClients = cmp.Or(config.MaxClients, 100_000)
	return Owner{&Function{
		config: config,
		users:  map[calls.ID]*user{}, flows: map[string]calls.Party{},
		identities: map[calls.ID][]calls.ID{}, mcdata: map[calls.ID]calls.ID{}, rosters: map[calls.ID][]calls.Party{},
	}}
}

// Watch has watcher called after every change, with no lock held.
func (f *Function) Watch(watcher func(Change)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.watchers = append(f.watchers, watcher)
}

// Load replaces a user's record with one that Save was given, and does not save it again.
// A nil record forgets the user.
func (f Owner) Load(id calls.ID, record []byte) error {
	var stored user
	if record != nil {
		if err := json.Unmarshal(record, &stored); err != nil {
			return fmt.Errorf("the record of %s: %w", id, err)
		}
	}
	for i, c := range stored.Clients { // Release 1 made such a key from the identity as it was written.
		if public, ok := strings.CutPrefix(c.Flow, "asserted "); ok && identity.Canonical(calls.ID(public)) == c.Identity {
			stored.Clients[i].Flow = "asserted " + string(c.Identity)
		}
	}
	f.mu.Lock()
	stored.ID = id
	changes := f.replace(&stored)
	f.mu.Unlock()
	for i := range changes {
		changes[i].Loaded = true
	}
	f.tell(changes)
	return nil
}

// Close stops every timer. Later changes are refused.
func (f Owner) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	for _, u := range f.users {
		u.stop()
		u.locating.stop()
	}
}

// Clients returns a user's clients, the most recently authorised first.
func (f *Function) Clients(id calls.ID) []Client {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if u := f.users[id]; u != nil {
		return u.Clients
	}
	return nil
}

// Client returns one client.
func (f *Function) Client(p calls.Party) (Client, bool) {
	for _, c := range f.Clients(p.User) {
		if c.Party == p {
			return c, true
		}
	}
	return Client{}, false
}

// Users returns every user of whom anything is known, in order.
func (f *Function) Users() []calls.ID {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return slices.Sorted(maps.Keys(f.users))
}

// request is update for a change that a client asks for, and can ask for again.
func (f *Function) request(id calls.ID, done func(error), edit func(*user) *calls.Refusal) {
	f.update(id, done, func(u *user) *calls.Refusal {
		if f.config.Ready != nil {
			if err := f.config.Ready(); err != nil {
				return &calls.Refusal{Status: calls.ServerInternalError, Detail: err.Error()}
			}
		}
		return edit(u)
	})
}

// update edits a copy of a user's record, and puts it in the old one's place unless edit refuses.
// Readers keep what they were given, so a record's slices and maps are never written in place.
func (f *Function) update(id calls.ID, done func(error), edit func(*user) *calls.Refusal) {
	f.updatePart(id, withoutSubscriptions, done, edit)
}

// updateOnce is update with no second attempt.
func (f *Function) updateOnce(id calls.ID, done func(error), edit func(*user) *calls.Refusal) {
	if done == nil {
		done = func(error) {}
	}
	changes, refusal := f.apply(id, done, edit)
	if refusal != nil {
		done(refusal)
		return
	}
	f.tell(changes)
	if f.config.Save == nil {
		done(nil)
	}
}

func (f *Function) apply(id calls.ID, saved func(error), edit func(*user) *calls.Refusal) ([]Change, *calls.Refusal) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil, &calls.Refusal{Status: calls.ServerInternalError, Detail: "the server is stopping"}
	}
	next := &user{ID: id}
	if old := f.users[id]; old != nil {
		next.Clients, next.Configurations = slices.Clone(old.Clients), old.Configurations
	}
	clients, configured := len(next.Clients), next.configured()
	if r := edit(next); r != nil {
		return nil, r
	}
	if next.configured() > configured && f.configured >= f.config.MaxClients {
		return nil, &calls.Refusal{Status: calls.ServerInternalError, Detail: "the table of location configurations is full"}
	}
	if len(next.Clients) > clients && f.clients >= f.config.MaxClients {
		return nil, &calls.Refusal{Status: calls.ServerInternalError, Detail: "the table of bindings is full"}
	}
	changes := f.replace(next)
	if f.config.Save != nil {
		var record []byte
		if !next.empty() {
			record, _ = json.Marshal(next) // its raw fields were checked when they were set
		}
		f.config.Save(id, record, saved)
	}
	return changes, nil
}

func (u *user) configured() int { return min(len(u.Configurations), 1) }

func (u *user) empty() bool { return len(u.Clients)+len(u.Configurations) == 0 }

// replace puts a record in place, brings the indexes and the timer up to date, and lists the differences.
func (f *Function) replace(next *user) []Change {
	old := cmp.Or(f.users[next.ID], &user{})
	old.stop()
	next.report, next.locating = old.report, old.locating
	f.clients += len(next.Clients) - len(old.Clients)
	f.configured += next.configured() - old.configured()
	if next.empty() {
		delete(f.users, next.ID)
		next.locating.stop()
	} else {
		f.users[next.ID] = next
		f.schedule(next)
	}
	f.unindex(old)
	f.index(next)
	changes := slices.Concat(missing(old, next, false), missing(next, old, true))
	for _, c := range changes {
		f.enrol(c)
	}
	return changes
}

func (f *Function) index(u *user) {
	for _, c := range u.Clients {
		if c.Flow != "" {
			f.flows[c.Flow] = c.Party
		}
		if c.MCData != "" {
			f.mcdata[c.MCData] = u.ID
		}
		if c.Identity != "" && !slices.Contains(f.identities[c.Identity], u.ID) {
			f.identities[c.Identity] = append(f.identities[c.Identity], u.ID)
		}
	}
}

func (f *Function) unindex(u *user) {
	for _, c := range u.Clients {
		if f.flows[c.Flow] == c.Party {
			delete(f.flows, c.Flow)
		}
		delete(f.mcdata, c.MCData)
		f.identities[c.Identity] = slices.DeleteFunc(f.identities[c.Identity], func(id calls.ID) bool { return id == u.ID })
		if len(f.identities[c.Identity]) == 0 {
			delete(f.identities, c.Identity)
		}
	}
}

// missing lists the bindings and affiliations that one record has and the other lacks.
func missing(has, lacks *user, added bool) (changes []Change) {
	for _, c := range has.Clients {
		other := lacks.client(c.Party)
		if other == nil {
			other = &Client{}
			changes = append(changes, Change{Party: c.Party, Added: added})
		} else if restarted := c.restartedSince(other); added && (restarted || !bytes.Equal(c.Contact, other.Contact)) {
			changes = append(changes, Change{Party: c.Party, Renewed: true, Restarted: restarted})
		}
		for _, g := range c.Groups {
			if !slices.Contains(other.Groups, g) {
				changes = append(changes, Change{Party: c.Party, Group: g, Added: added})
			}
		}
	}
	return changes
}

func (c *Client) restartedSince(before *Client) bool {
	return before.AffiliatedIn != "" && c.AffiliatedIn != "" && c.AffiliatedIn != before.AffiliatedIn
}

func (f *Function) tell(changes []Change) {
	f.mu.RLock()
	watchers := f.watchers
	f.mu.RUnlock()
	for _, c := range changes {
		for _, w := range watchers {
			w(c)
		}
	}
}

func (u *user) client(p calls.Party) *Client {
	for i := range u.Clients {
		if u.Clients[i].Party == p {
			return &u.Clients[i]
		}
	}
	return nil
}
