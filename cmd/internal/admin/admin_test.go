package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
)

var varying = regexp.MustCompile(`"(since|time|expires|call|device|client_id)":"[^"]+"`)

// shows compares the JSON itself, as its field names are promises. What differs in each run is "*".
func (w *world) shows(path, want string) {
	w.Helper()
	got := varying.ReplaceAllString(w.expect(200, "GET", path, ""), `"$1":"*"`)
	got = strings.NewReplacer("sip:", "", "@example.org", "").Replace(got)
	if want = strings.NewReplacer("\n", "", "\t", "").Replace(want); got != want {
		w.Errorf("GET %s\n got %s\nwant %s", path, got, want)
	}
}

func TestEmptyLists(t *testing.T) {
	w := newWorld(t, "")
	w.shows("/v1/calls", `{"calls":[]}`)
	w.shows("/v1/groups?active=true", `{"groups":[]}`)
	w.shows("/v1/regroups", `{"regroups":[]}`)
	w.shows("/v1/users", `{"users":[]}`)
}

func TestCall(t *testing.T) {
	w := newWorld(t, "secret")
	alice, bob := w.signIn("alice", "fire"), w.signIn("bob", "fire")
	alice.Connect(client.CallOptions{Group: id("fire")})
	press(alice, client.HasPermission)
	bob.Joined()
	press(bob, client.Queued)

	listed := w.calls()[0]
	legs := each(listed.Legs, func(l leg) string {
		return strings.NewReplacer("sip:", "", "@example.org", "").Replace(`{"user":"` + string(l.User) + `","device":"*","connected":true}`)
	})
	if len(legs) != 2 {
		t.Fatalf("legs: %v", legs)
	}
	w.shows("/v1/calls", `{"calls":[{"id":"`+string(listed.ID)+`","type":"prearranged","group":"fire","initiator":"alice","since":"*",
		"priority":"normal","codec":"AMR-WB","legs":[`+strings.Join(legs, ",")+`],"speech":"arbitrated","talking":["alice"],"queued":["bob"]}]}`)

	path := "/v1/calls/" + string(listed.ID)
	one := varying.ReplaceAllString(w.expect(200, "GET", path, ""), `"$1":"*"`)
	for _, want := range []string{
		`"ladder":[{"time":"*","user":"sip:alice@example.org","sent":false,"message":"INVITE"}`,
		`{"time":"*","user":"sip:alice@example.org","sent":true,"message":"Floor Granted"}`,
	} {
		if !strings.Contains(one, want) {
			t.Errorf("%s lacks %s", one, want)
		}
	}

	w.expect(204, "DELETE", path, "")
	radio.Await[client.Ended](alice, nil)
	radio.Await[client.Ended](bob, nil)
	w.shows("/v1/calls", `{"calls":[]}`)
	w.expect(404, "GET", path, "")
	w.expect(404, "DELETE", path, "")
	w.logged(`level=INFO msg="admin change" action="release call" from=127.0.0.1:`, "call="+string(listed.ID), `level=WARN msg="admin change failed"`)
	if strings.Contains(w.log.String(), "secret") {
		t.Error("the token is in the log")
	}
}

func TestEmergencyOutlivesItsCall(t *testing.T) {
	w := newWorld(t, "")
	alice, _ := w.signIn("alice", "fire"), w.signIn("bob", "fire")
	alice.Connect(client.CallOptions{Group: id("fire"), Priority: emergency})
	alert(alice, "fire")
	w.shows("/v1/groups?active=true", `{"groups":[{"id":"fire","name":"Fire and rescue","priority":"emergency","raised_by":["alice"],"alerts":["alice"],"call":"*"}]}`)
	w.expect(204, "DELETE", "/v1/calls/"+string(w.calls()[0].ID), "")
	w.shows("/v1/groups?limit=2", `{"groups":[{"id":"fire","name":"Fire and rescue","priority":"emergency","raised_by":["alice"],"alerts":["alice"]},
		{"id":"medics","name":"Ambulance","priority":"normal","raised_by":[],"alerts":[]}],"next":"medics"}`)

	w.expect(204, "DELETE", "/v1/groups/sip:fire@EXAMPLE.org/emergency", "")
	w.shows("/v1/groups?active=true", `{"groups":[]}`)
	w.expect(404, "DELETE", "/v1/groups/sip:fire@example.org/emergency", "")
	w.logged(`action="end emergency"`, "group=sip:fire@example.org")
}

func TestEndingAnImminentPerilKeepsTheCall(t *testing.T) {
	w := newWorld(t, "")
	alice, bob := w.signIn("alice", "fire"), w.signIn("bob", "fire")
	alice.Connect(client.CallOptions{Group: id("fire"), Priority: client.Priority{ImminentPeril: body.True, ResourcePriority: "mcpttp.8"}}, bob)
	if got := w.calls()[0].Priority; got != "imminent-peril" {
		t.Errorf("priority %q", got)
	}
	w.expect(204, "DELETE", "/v1/groups/sip:fire@example.org/emergency", "")
	radio.Await(bob, func(m client.Modified) bool { return m.Info.ImminentPeril == body.False })
	if got := w.calls(); len(got) != 1 || got[0].Priority != "normal" {
		t.Errorf("calls: %+v", got)
	}
}

func TestAmbient(t *testing.T) {
	w := newWorld(t, "")
	frank := w.signIn("frank")
	w.signIn("dispatch").Connect(listenTo("frank"))
	const want = `"ambient":{"listener":"sip:dispatch@example.org","listened_to":"sip:frank@example.org","type":"remote-init"}`
	if got := w.expect(200, "GET", "/v1/calls", ""); !strings.Contains(got, want) {
		t.Errorf("%s lacks %s", got, want)
	}
	path := func(listener, listenedTo, kind string) string {
		return fmt.Sprintf("/v1/ambient?listener=%s&listened_to=%s&type=%s", id(listener), id(listenedTo), kind)
	}
	w.expect(404, "DELETE", path("frank", "dispatch", "remote-init"), "")
	w.expect(404, "DELETE", path("dispatch", "frank", "local-init"), "")
	w.expect(204, "DELETE", path("dispatch", "frank", "remote-init"), "")
	radio.Await[client.Ended](frank, nil)
	w.logged(`msg="admin change" action="release ambient call"`, "listened_to=sip:frank@example.org")
}

const patch = `{"id":"sip:patch@example.org","preconfigured":"sip:template@example.org","groups":["sip:fire@example.org","sip:medics@example.org"]}`

func TestRegroup(t *testing.T) {
	w := newWorld(t, "")
	alice, dave := w.signIn("alice", "fire"), w.signIn("dave", "medics")
	w.expect(201, "POST", "/v1/regroups", patch)
	w.shows("/v1/regroups", `{"regroups":[{"id":"patch","preconfigured":"template","groups":["fire","medics"],"users":[],"foreign":false}]}`)
	if got := w.expect(409, "POST", "/v1/regroups", patch); !strings.Contains(got, `"warning":148`) {
		t.Errorf("a second regroup of the same groups: %s", got)
	}
	alice.Connect(client.CallOptions{Group: id("patch")}, dave)
	w.shows("/v1/groups?after=sip:medics@example.org&limit=1", `{"groups":[{"id":"patch","priority":"normal","raised_by":[],"alerts":[],"call":"*"}],"next":"patch"}`)

	w.expect(204, "DELETE", "/v1/regroups/sip:patch@example.org", "")
	radio.Await[client.Ended](dave, nil)
	w.expect(404, "DELETE", "/v1/regroups/sip:patch@example.org", "")
	w.logged(`msg="admin change" action="create regroup"`, `msg="admin change" action="remove regroup"`)
}

func TestTheLargestRegroupFits(t *testing.T) {
	w := newWorld(t, "")
	p := proposal{ID: id("patch"), Preconfigured: id("template")}
	for i := range maxItems {
		p.Users = append(p.Users, id(fmt.Sprintf("%0239d", i)))
	}
	content, err := json.Marshal(p)
	w.must(err)
	w.expect(201, "POST", "/v1/regroups", string(content))
}

func (w *world) bind(name string) {
	w.Helper()
	known, done := w.engine.Participating(), make(chan error, 1)
	known.Bind(participating.Binding{
		Party: calls.Party{User: id(name), Device: "radio"}, Identity: id(name), Flow: name, Contact: json.RawMessage(`{"Key":"a key"}`),
	}, 1, func(err error) { done <- err })
	w.must(<-done)
	known.Remember(id(name), []byte("<longitude>123</longitude>"))
}

func TestUsersShowNoKeyAndNoLocation(t *testing.T) {
	w := newWorld(t, "")
	alice := w.signIn("alice", "fire")
	alice.PublishSettings(body.Automatic)
	alice.OK(client.ForSettings)
	w.bind("bob")
	w.shows("/v1/users", `{"users":[{"id":"alice","clients":[{"device":"*","client_id":"*","identity":"alice","expires":"*","answer_mode":"auto","groups":["fire"]}]},
		{"id":"bob","clients":[{"device":"*","identity":"bob","groups":[]}]}]}`)
}

func TestALongListComesInParts(t *testing.T) {
	w := newWorld(t, "")
	for i := range maxItems + 1 {
		w.bind(fmt.Sprint("user+", i))
	}
	first := get[userList](w, "/v1/users")
	rest := get[userList](w, "/v1/users?after="+url.QueryEscape(first.Next))
	got := each(slices.Concat(first.Users, rest.Users), func(u user) calls.ID { return u.ID })
	if len(first.Users) != maxItems || rest.Next != "" || !slices.Equal(got, w.engine.Participating().Users()) {
		t.Errorf("got %d and %d users, then %q", len(first.Users), len(rest.Users), rest.Next)
	}
}

func TestBadRequests(t *testing.T) {
	w := newWorld(t, "")
	for _, c := range []struct {
		status                       int
		method, path, content, cause string
	}{
		{404, "GET", "/v2/calls", "", "there is no route"},
		{404, "DELETE", "/v1/calls/", "", "there is no route"},
		{405, "DELETE", "/v1/calls", "", "takes GET"},
		{405, "GET", "/v1/groups/sip:fire@example.org/emergency", "", "takes DELETE"},
		{404, "DELETE", "/v1/calls/a%0Ab", "", "not found"},
		{400, "DELETE", "/v1/calls/" + strings.Repeat("x", 256), "", "longer than 255"},
		{400, "GET", "/v1/calls?limit=0", "", "from 1 to 1000"},
		{400, "GET", "/v1/users?limit=1001", "", "from 1 to 1000"},
		{400, "GET", "/v1/calls?limit=1&limit=2", "", "more than once"},
		{400, "GET", "/v1/regroups?limt=1", "", `unknown parameter "limt"`},
		{400, "GET", "/v1/calls?after=%zz", "", "invalid URL escape"},
		{400, "GET", "/v1/groups?active=no", "", "active must be true"},
		{400, "DELETE", "/v1/groups/fire/emergency", "", "not a sip, sips or tel URI"},
		{400, "DELETE", "/v1/ambient?listener=sip:a@b", "", "listened_to is required"},
		{400, "DELETE", "/v1/ambient?listener=sip:a@b&listened_to=sip:c@d", "", "type must be"},
		{400, "POST", "/v1/regroups", "", "EOF"},
		{400, "POST", "/v1/regroups", `[]`, "the body cannot be a JSON array"},
		{400, "POST", "/v1/regroups", `{"groups":1}`, "groups cannot be a JSON number"},
		{400, "POST", "/v1/regroups", `{"foreign":true}`, `unknown field "foreign"`},
		{400, "POST", "/v1/regroups", patch + "{}", "more follows"},
		{400, "POST", "/v1/regroups", `{"id":"sip:a@b"}`, "preconfigured is required"},
		{400, "POST", "/v1/regroups", `{"id":"sip:a@b","preconfigured":"sip:c@d"}`, "either groups or users"},
		{400, "POST", "/v1/regroups", strings.Replace(patch, "medics", "fire", 1), "twice"},
		{400, "POST", "/v1/regroups", strings.Replace(patch, "[", "["+strings.Repeat(`"",`, maxItems), 1), "more than 1000"},
		{404, "POST", "/v1/regroups", strings.Replace(patch, "medics", "nobody", 1), "113"},
		{413, "POST", "/v1/regroups", patch + strings.Repeat(" ", maxBody), "longer than 524288"},
	} {
		var f failure
		w.must(json.Unmarshal([]byte(w.expect(c.status, c.method, c.path, c.content)), &f))
		if !strings.Contains(f.Cause, c.cause) {
			t.Errorf("%s %.80s: got %q, want %q", c.method, c.path, f.Cause, c.cause)
		}
	}
	w.shows("/v1/regroups", `{"regroups":[]}`)
	if lines := strings.Count(w.log.String(), "\n"); lines != 2 {
		t.Errorf("two orders reached the engine, but the log has %d lines:\n%s", lines, &w.log)
	}
}

// A stalledDirectory tells when it is entered, and fails once it is let go.
type stalledDirectory struct {
	Directory
	entered, release chan struct{}
}

func (d stalledDirectory) Groups(context.Context) ([]calls.ID, error) {
	d.entered <- struct{}{}
	<-d.release
	return nil, errors.New("it is down")
}

func TestRequestsInFlightAreBounded(t *testing.T) {
	w := newWorld(t, "")
	d := stalledDirectory{entered: make(chan struct{}), release: make(chan struct{})}
	w.handler.directory = d
	answers := make(chan *httptest.ResponseRecorder)
	for range maxInFlight {
		go func() { answers <- record(w.handler, "GET", "/v1/groups", "") }()
		<-d.entered
	}
	w.expect(http.StatusServiceUnavailable, "GET", "/v1/calls", "")
	close(d.release)
	for range maxInFlight {
		if got := <-answers; got.Code != 503 || !strings.Contains(got.Body.String(), "the directory: it is down") {
			t.Errorf("got %d %s", got.Code, got.Body)
		}
	}
	w.expect(200, "GET", "/v1/calls", "")
}

func FuzzRequest(f *testing.F) {
	f.Add("after=a&limit=1", patch)
	f.Add("listener=sip:a@b&listened_to=tel:1&type=local-init", `{"id":"tel:1","preconfigured":"sip:template@example.org","users":["sip:a@b"]}`)
	w := newWorld(f, "")
	f.Fuzz(func(t *testing.T, query, content string) {
		for method, path := range map[string]string{"GET": "/v1/groups", "DELETE": "/v1/ambient", "POST": "/v1/regroups"} {
			r := httptest.NewRequest(method, "http://127.0.0.1"+path, strings.NewReader(content))
			r.URL.RawQuery = query
			r.Header.Set("Content-Type", "application/json")
			got := httptest.NewRecorder()
			w.handler.ServeHTTP(got, r)
			if got.Code >= 500 || !json.Valid(got.Body.Bytes()) {
				t.Errorf("%s %s: got %d %s", method, path, got.Code, got.Body)
			}
		}
		for _, r := range w.engine.Regroups() {
			if err := w.engine.RemoveRegroup(t.Context(), r.ID); err != nil {
				t.Error(err)
			}
		}
	})
}
