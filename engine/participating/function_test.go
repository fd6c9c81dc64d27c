package participating

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/virtual"
)

const fire, police calls.ID = "sip:fire@example.org", "sip:police@example.org"

var (
	radio  = calls.Party{User: "sip:alice@example.org", Device: "radio"}
	phone  = calls.Party{User: "sip:alice@example.org", Device: "phone"}
	bob    = calls.Party{User: "sip:bob@example.org", Device: "radio"}
	remote = calls.Party{User: "sip:zoe@partner.example.org"}
)

// A world is a Function on a virtual clock, with a store and a watcher.
type world struct {
	Owner
	t       *testing.T
	clock   *virtual.Clock
	records map[calls.ID][]byte
	failure error
	changes []Change
}

func newWorld(t *testing.T, maxClients int) *world {
	w := &world{t: t, clock: virtual.NewClock(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)), records: map[calls.ID][]byte{}}
	w.Owner = New(Config{Clock: w.clock, MaxClients: maxClients, Save: func(user calls.ID, record []byte, done func(error)) {
		if w.records[user] = record; record == nil {
			delete(w.records, user)
		}
		w.clock.AfterFunc(0, func() { done(w.failure) })
	}})
	w.Watch(func(c Change) { w.changes = append(w.changes, c) })
	return w
}

// do runs a change, and returns what its done function got.
func (w *world) do(change func(done func(error))) error {
	w.t.Helper()
	var results []error
	change(func(err error) { results = append(results, err) })
	w.clock.Run(0)
	if len(results) != 1 {
		w.t.Fatalf("done was called %d times", len(results))
	}
	return results[0]
}

func (w *world) in(d time.Duration) time.Time { return w.clock.Now().Add(d) }

// bind binds a client for an hour. A user may have two.
func (w *world) bind(p calls.Party, flow string) error {
	return w.do(func(done func(error)) { w.Bind(Binding{Party: p, Flow: flow, Expires: w.in(time.Hour)}, 2, done) })
}

func (w *world) affiliate(p calls.Party, op Publish, groups ...calls.ID) error {
	return w.do(func(done func(error)) { w.Affiliate(p, groups, op, done) })
}

func (w *world) settings(p calls.Party, mode calls.AnswerMode, op Publish) error {
	return w.do(func(done func(error)) { w.SetAnswerMode(p, mode, op, done) })
}

func (w *world) tag(etag string, lifetime time.Duration) Publication {
	return Publication{ETag: etag, Expires: w.in(lifetime)}
}

func (w *world) owner(flow string) calls.Party {
	c, _ := w.Bound(flow)
	return c.Party
}

func (w *world) mode(p calls.Party) calls.AnswerMode {
	c, _ := w.Client(p)
	return c.AnswerMode
}

func (w *world) ok(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) refused(err error, status calls.Status, code warning.Code) {
	w.t.Helper()
	if r, ok := errors.AsType[*calls.Refusal](err); !ok || r.Status != status || r.Warning != code {
		w.t.Fatalf("got %v, want %d with warning %d", err, status, code)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestABindingExpiresUnlessItIsRenewed(t *testing.T) {
	w := newWorld(t, 0)
	w.ok(w.bind(radio, "a"))
	w.ok(w.affiliate(radio, Publish{}, fire))
	w.clock.Run(59 * time.Minute)
	w.ok(w.bind(radio, "a"))
	w.clock.Run(time.Hour - time.Nanosecond)
	equal(t, "affiliated after the renewal", w.Affiliated(fire), []calls.Party{radio})

	w.clock.Run(time.Nanosecond)
	equal(t, "changes", w.changes, []Change{{Party: radio, Added: true}, {Party: radio, Group: fire, Added: true}, {Party: radio}, {Party: radio, Group: fire}})
	equal(t, "the flow's owner", w.owner("a"), calls.Party{})
	equal(t, "what is left", len(w.Users())+len(w.Affiliated(fire))+len(w.records)+w.clock.Pending(), 0)
}

func TestPublicationsExpireApart(t *testing.T) {
	w := newWorld(t, 0)
	w.ok(w.bind(radio, "a"))
	w.ok(w.settings(radio, calls.Auto, Publish{Publication: w.tag("s", time.Minute)}))
	w.ok(w.affiliate(radio, Publish{Publication: w.tag("a", 2*time.Minute)}, fire))
	w.clock.Run(time.Minute)
	equal(t, "answer mode", w.mode(radio), "")
	equal(t, "groups", w.Groups(radio.User), []calls.ID{fire})
	w.clock.Run(time.Minute)
	equal(t, "groups", len(w.Groups(radio.User)), 0)
	equal(t, "the flow's owner", w.owner("a"), radio)
}

func TestETags(t *testing.T) {
	w := newWorld(t, 0)
	w.refused(w.settings(radio, calls.Auto, Publish{}), 404, 0)
	w.refused(w.affiliate(radio, Publish{}, fire), 404, 0)
	w.ok(w.bind(radio, "a"))
	w.ok(w.settings(radio, calls.Auto, Publish{Publication: w.tag("1", time.Minute)}))
	w.ok(w.affiliate(radio, Publish{Publication: w.tag("g", time.Hour)}, police, fire, police))

	w.refused(w.settings(radio, calls.Manual, Publish{IfMatch: "g"}), 412, 0)
	w.refused(w.affiliate(radio, Publish{IfMatch: "1", Remove: true}), 412, 0)
	w.ok(w.settings(radio, "", Publish{Publication: w.tag("2", time.Hour), IfMatch: "1", Refresh: true}))
	w.ok(w.affiliate(radio, Publish{Publication: w.tag("h", time.Hour), IfMatch: "g", Refresh: true}))
	w.clock.Run(time.Minute)
	equal(t, "answer mode", w.mode(radio), calls.Auto)
	equal(t, "groups", w.Groups(radio.User), []calls.ID{fire, police})

	w.refused(w.settings(radio, "", Publish{IfMatch: "1", Remove: true}), 412, 0)
	w.ok(w.settings(radio, "", Publish{IfMatch: "2", Remove: true}))
	equal(t, "answer mode", w.mode(radio), "")
	w.refused(w.settings(radio, "", Publish{IfMatch: "2", Refresh: true}), 412, 0)
}

func TestTheDeviceLimit(t *testing.T) {
	w := newWorld(t, 0)
	third := calls.Party{User: radio.User, Device: "tablet"}
	w.ok(w.bind(radio, "a"))
	w.ok(w.bind(phone, "b"))
	w.refused(w.bind(third, "c"), 486, warning.TooManyAuthorisations)
	w.ok(w.bind(radio, "a"))
	equal(t, "the most recent", w.Clients(radio.User)[0].Party, radio)
	w.Unbind(phone, nil)
	w.ok(w.bind(third, "c"))
}

func TestAFlowHasOneBinding(t *testing.T) {
	w := newWorld(t, 0)
	w.ok(w.bind(radio, "a"))
	w.ok(w.affiliate(radio, Publish{}, fire))
	w.ok(w.bind(radio, "b"))
	equal(t, "the owners after a move", []calls.Party{w.owner("a"), w.owner("b")}, []calls.Party{{}, radio})
	equal(t, "affiliated after a move", w.Affiliated(fire), []calls.Party{radio})

	w.ok(w.bind(bob, "b"))
	equal(t, "the owner after a takeover", w.owner("b"), bob)
	equal(t, "users", w.Users(), []calls.ID{bob.User})
	equal(t, "affiliated after a takeover", len(w.Affiliated(fire)), 0)
}

func TestAFullTableTakesOnlyRenewals(t *testing.T) {
	w := newWorld(t, 2)
	w.ok(w.bind(radio, "a"))
	w.ok(w.affiliate(remote, Publish{}, fire))
	w.refused(w.bind(bob, "b"), 500, 0)
	w.refused(w.bind(phone, "b"), 500, 0)
	w.ok(w.bind(radio, "a"))
	w.SetAffiliated(remote, fire, false, nil)
	w.ok(w.bind(bob, "b"))
}

func TestTheAffiliationLimit(t *testing.T) {
	w := newWorld(t, 0)
	var groups []calls.ID
	for i := range maxGroups + 1 {
		groups = append(groups, calls.ID(fmt.Sprintf("sip:g%d@example.org", i)))
	}
	w.ok(w.affiliate(remote, Publish{}, groups[1:]...))
	w.refused(w.affiliate(remote, Publish{}, groups...), 486, 0)
	equal(t, "groups", len(w.Groups(remote.User)), maxGroups)
}

func TestRostersListEachClientOnce(t *testing.T) {
	w := newWorld(t, 0)
	w.ok(w.bind(radio, "a"))
	w.ok(w.affiliate(radio, Publish{}, fire, police))
	w.ok(w.affiliate(remote, Publish{}, police))
	held := w.Affiliated(police)
	equal(t, "both groups", w.Affiliated(fire, police), []calls.Party{radio, remote})
	w.SetAffiliated(radio, police, false, nil)
	equal(t, "one group", w.Affiliated(police), []calls.Party{remote})
	equal(t, "a list that was handed out before", held, []calls.Party{radio, remote})

	served := calls.Party{User: remote.User, Device: "radio"}
	w.ok(w.bind(served, "z"))
	equal(t, "a user who is now served here", len(w.Clients(remote.User)), 1)
}

func TestLoadRestoresWhatWasSaved(t *testing.T) {
	w := newWorld(t, 0)
	const mcdata = "sip:data@example.org"
	b := Binding{Party: radio, MCData: mcdata, Flow: "a", Expires: w.in(time.Hour), NAT: true, MaxCalls: 3, Contact: json.RawMessage(`{"a":1}`)}
	w.ok(w.do(func(done func(error)) { w.Bind(b, 0, done) }))
	w.ok(w.settings(radio, calls.Manual, Publish{Publication: w.tag("s", time.Hour)}))
	w.ok(w.affiliate(radio, Publish{Publication: w.tag("a", time.Minute)}, fire))
	w.Configure(radio.User, MCData, func(json.RawMessage) (json.RawMessage, error) { return json.RawMessage(`7`), nil }, nil)

	next := newWorld(t, 0)
	next.ok(next.Load(radio.User, w.records[radio.User]))
	equal(t, "clients", next.Clients(radio.User), w.Clients(radio.User))
	equal(t, "the flow's owner", next.owner("a"), radio)
	equal(t, "the MCData ID's user", next.UserOf(mcdata), radio.User)
	equal(t, "affiliated", next.Affiliated(fire), []calls.Party{radio})
	equal(t, "configuration", string(next.Configuration(radio.User, MCData)), "7")
	equal(t, "records saved again", len(next.records), 0)
	next.clock.Run(time.Minute)
	equal(t, "affiliated at the stored deadline", len(next.Affiliated(fire)), 0)

	if next.Load(radio.User, []byte("{")) == nil || next.owner("a") != radio {
		t.Error("a damaged record was taken")
	}
	next.ok(next.Load(radio.User, nil))
	equal(t, "what is left", len(next.Users())+next.clock.Pending(), 0)
}

func TestFailures(t *testing.T) {
	w := newWorld(t, 0)
	w.refused(w.bind(remote, "a"), 500, 0)
	w.failure = errors.New("disk full")
	equal(t, "the store's error", w.bind(radio, "a"), w.failure)
	w.Await(radio.User, time.Minute, func(Report) {})
	w.Close()
	equal(t, "timers after Close", w.clock.Pending(), 0)
	w.refused(w.bind(bob, "b"), 500, 0)
}

func TestThoseWhoWaitShareOneQuestion(t *testing.T) {
	w := newWorld(t, 0)
	var heard []string
	await := func(name string) bool {
		return w.Await(radio.User, 10*time.Second, func(r Report) { heard = append(heard, name+" "+string(r.Body)) })
	}
	equal(t, "ask an unknown user", await("nobody"), false)
	w.ok(w.bind(radio, "a"))
	equal(t, "ask", []bool{await("first"), await("second")}, []bool{true, false})
	w.ok(w.bind(radio, "a"))
	w.Remember(radio.User, []byte("here"))
	w.Remember(radio.User, []byte("there"))
	equal(t, "heard", heard, []string{"first here", "second here"})
	report, _ := w.Location(radio.User)
	equal(t, "stored", report, Report{Time: w.clock.Now(), Body: []byte("there")})

	heard = nil
	await("too early")
	w.clock.Run(9 * time.Second)
	await("shares that deadline")
	w.clock.Run(time.Second)
	equal(t, "ask after the deadline", await("anew"), true)
	for range 2 * maxWaiting {
		await("crowd")
	}
	w.Remember(radio.User, []byte("late"))
	equal(t, "the first to hear", heard[0], "anew late")
	equal(t, "how many heard", len(heard), maxWaiting)

	w.Unbind(radio, nil)
	_, kept := w.Location(radio.User)
	equal(t, "a location outlives its user", kept, false)
}
