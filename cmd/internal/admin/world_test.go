package admin

import (
	"bytes"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/brief"
	"github.com/isfocus/mcptt/media"
)

const (
	// hostile has every troublesome character that an identity may hold, and markup those that it may not.
	hostile = "x'onfocus='alert(1)'&lt;b&gt;/../%2F$%7B7*7%7D"
	markup  = `<img src=x onerror="document.title='broken'">`

	lab = `
groups:
  fire: {name: Fire and rescue, members: [alice, bob, carol], hang_timer: 5m}
  medics: {name: Ambulance, members: [dave, erin], hang_timer: 5m}
  police: {name: Police, members: [erin, frank], hang_timer: 5m}
  template: {preconfigured_only: true}
users:
  alice: {rights: [emergency, imminent-peril, alert]}
  dave: {rights: [emergency, imminent-peril, alert]}
  erin: {rights: [private, alert]}
  frank: {rights: [private, called-by-any-user]}
  dispatch: {rights: [private, remote-ambient]}
`
)

var (
	loopback  = netip.MustParseAddrPort("127.0.0.1:0")
	emergency = client.Priority{Emergency: body.True, ResourcePriority: "mcpttp.15"}
)

func id(name string) calls.ID { return calls.ID("sip:" + name + "@example.org") }

// A world is an engine with SIP and administration on loopback sockets.
type world struct {
	testing.TB
	engine  *engine.Engine
	handler *Handler
	sip     netip.AddrPort
	url     string
	token   string
	log     logBuffer
}

func newWorld(t testing.TB, token string) *world {
	w := &world{TB: t, token: token}
	set, err := brief.Parse("lab", []byte(lab), "example.org")
	w.must(err)
	rights := calls.GroupRights{Initiate: true, Join: true, Emergency: true, Alert: true}
	directory, err := documents.New(set, documents.Set{
		Groups:   []*calls.GroupDocument{{ID: id(hostile + "s"), Name: markup, Members: []calls.Member{{ID: id(hostile), Rights: rights}, {ID: id("bob"), Rights: rights}}}},
		Profiles: []*calls.Profile{{ID: id(hostile), Rights: calls.Rights{Emergency: true, Alert: true}}},
	})
	w.must(err)
	w.engine, err = engine.New(engine.Config{Directory: directory})
	w.must(err)
	t.Cleanup(w.engine.Close)
	sip, err := signalling.New(w.engine, signalling.Config{
		Domain: "example.org", Auth: signalling.Auth{Open: true},
		Listen: []signalling.Endpoint{{Transport: signalling.UDP, Addr: loopback}},
	})
	w.must(err)
	t.Cleanup(func() { sip.Close() })
	w.handler, err = New(Config{Engine: w.engine, Directory: directory, Listen: loopback, Token: token, Logger: slog.New(slog.NewTextHandler(&w.log, nil))})
	w.must(err)
	server := httptest.NewServer(w.handler)
	t.Cleanup(server.Close)
	w.sip, w.url = sip.Endpoints()[0].Addr, server.URL
	return w
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func (w *world) logged(parts ...string) {
	w.Helper()
	for _, part := range parts {
		if !strings.Contains(w.log.String(), part) {
			w.Errorf("the log lacks %s:\n%s", part, &w.log)
		}
	}
}

// expect sends a request with the token, checks the status, and returns the body.
func (w *world) expect(status int, method, path, content string) string {
	w.Helper()
	r, err := http.NewRequest(method, w.url+path, strings.NewReader(content))
	w.must(err)
	r.Header.Set("Content-Type", "application/json")
	if w.token != "" {
		r.Header.Set("Authorization", "Bearer "+w.token)
	}
	response, err := http.DefaultClient.Do(r)
	w.must(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	w.must(err)
	if response.StatusCode != status {
		w.Fatalf("%s %.80s: got %d %s, want %d", method, path, response.StatusCode, text, status)
	}
	return strings.TrimSpace(string(text))
}

func get[T any](w *world, path string) (value T) {
	w.Helper()
	w.must(json.Unmarshal([]byte(w.expect(http.StatusOK, http.MethodGet, path, "")), &value))
	return value
}

func (w *world) calls() []call { return get[callList](w, "/v1/calls").Calls }

// signIn returns a soft client that is registered and affiliated, and may queue for the floor.
func (w *world) signIn(name string, groups ...string) *radio.Radio {
	w.Helper()
	config := client.Config{User: id(name), Media: client.MediaOptions{Floor: media.FloorParams{Queueing: true}}}
	return radio.Dial(w, client.Dialer{Server: w.sip}, config).SignIn(each(groups, id)...)
}

func listenTo(name string) client.CallOptions {
	return client.CallOptions{Users: []calls.ID{id(name)}, Ambient: body.RemoteInit}
}

func alert(r *radio.Radio, group string) {
	r.T.Helper()
	r.Alert(id(group), client.Priority{Alert: body.True})
	r.OK(client.ForAlert)
}

// press asks for the floor, and talks for as long as it has it.
func press(r *radio.Radio, want client.FloorState) {
	r.T.Helper()
	r.Current.Press(0)
	r.Current.Talk(client.Burst{Source: func(int) []byte { return []byte{0xf0, 0x7c} }})
	r.AwaitFloor(want)
}
