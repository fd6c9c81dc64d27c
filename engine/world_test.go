package engine_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/format/brief"
	"github.com/isfocus/mcptt/media"
)

// In these documents nina never answers, and bruno is always busy.
const documentsText = `
groups:
  fire: {members: [alice, bob, carol]}
  police: {members: [dave, erin]}
  rescue: {members: [alice, bruno, nina, bob], required: [nina], tng1: 5s}
users:
  alice: {rights: [emergency, alert, cancel-emergency, remote-ambient, private]}
  bob: {rights: [private]}
service: {tng2: 1h}
`

// farGroup is at another server, which never answers by itself.
const farGroup = calls.ID("sip:coastguard@partner.example.org")

var users = []string{"alice", "bob", "carol", "dave", "erin", "nina", "bruno"}

func id(name string) calls.ID       { return calls.ID("sip:" + name + "@example.org") }
func party(name string) calls.Party { return calls.Party{User: id(name), Device: "radio"} }

// A world is an engine in virtual time, between a front end with no SIP and a plane with no sockets.
type world struct {
	*engine.Engine
	t       *testing.T
	plane   plane
	spans   *tracetest.InMemoryExporter
	metrics *sdkmetric.ManualReader

	mu      sync.Mutex
	log     bytes.Buffer
	signals []calls.Signal
	legs    int
}

// inWorld runs a test in a bubble, which fails if a goroutine is left. Everyone is affiliated.
func inWorld(t *testing.T, configure func(*engine.Config), test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) {
		set := must(brief.Parse("documents", []byte(documentsText), "example.org"))
		w := &world{t: t, spans: tracetest.NewInMemoryExporter(), metrics: sdkmetric.NewManualReader()}
		config := engine.Config{
			Directory: must(documents.New(set)), Media: &w.plane,
			Logger:         slog.New(slog.NewJSONHandler(w, nil)),
			TracerProvider: sdktrace.NewTracerProvider(sdktrace.WithSyncer(w.spans)),
			MeterProvider:  sdkmetric.NewMeterProvider(sdkmetric.WithReader(w.metrics)),
		}
		if configure != nil {
			configure(&config)
		}
		w.Engine = must(engine.New(config))
		defer w.Close()
		equal(t, "Start", w.Start(w), nil)
		for _, g := range set.Groups {
			for _, m := range g.Members {
				p := calls.Party{User: m.ID, Device: "radio"}
				w.Participating().Bind(participating.Binding{Party: p}, 0, nil)
				w.Participating().SetAffiliated(p, g.ID, true, nil)
			}
		}
		synctest.Wait()
		test(t, w)
	})
}

func (w *world) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(line)
}

// logged returns the log lines that hold the text.
func (w *world) logged(text string) []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(strings.Split(w.log.String(), "\n"), func(line string) bool { return !strings.Contains(line, text) })
}

func (w *world) CanReach(to calls.ID) bool        { return to == farGroup }
func (w *world) Resume(calls.LegID, []byte) error { return nil }

// Send plays every client.
func (w *world) Send(out engine.Signal) {
	w.mu.Lock()
	w.signals = append(w.signals, out.Signal)
	w.mu.Unlock()
	deliver := func(event calls.LegEvent) { w.Deliver(context.Background(), event, engine.Remote{}) }
	switch s := out.Signal.(type) {
	case calls.Invitation:
		switch s.Callee.User {
		case id("nina"), farGroup:
		case id("bruno"):
			deliver(calls.Ended{Leg: s.Leg, Refusal: &calls.Refusal{Status: calls.BusyHere}})
		default:
			w.Deliver(context.Background(), calls.Accepted{Leg: s.Leg}, remoteOf(s.Callee.User))
		}
	case calls.Answer:
		deliver(calls.Confirmed{Leg: s.Leg})
	case calls.Reinvitation:
		deliver(calls.Reinvited{Leg: s.Leg})
	case calls.Refuse:
		deliver(calls.Ended{Leg: s.Leg})
	case calls.Release:
		deliver(calls.Ended{Leg: s.Leg})
	}
}

// remoteOf describes a user's media. The port tells the plane whose it is.
func remoteOf(user calls.ID) engine.Remote {
	return mediaAt(uint16(4000 + 4*slices.IndexFunc(users, func(name string) bool { return id(name) == user })))
}

func groupCall(caller, group string) calls.Invite {
	return calls.Invite{Kind: calls.Prearranged, Caller: party(caller), Group: id(group)}
}

func emergencyCall(caller, group string) calls.Invite {
	in := groupCall(caller, group)
	in.Indications.Emergency = calls.True
	return in
}

// invite sends an INVITE, and lets all happen that needs no time.
func (w *world) invite(ctx context.Context, in calls.Invite) calls.LegID {
	w.legs++
	in.Leg = calls.LegID(fmt.Sprint("leg ", w.legs))
	w.Invite(ctx, in, remoteOf(in.Caller.User))
	synctest.Wait()
	return in.Leg
}

// final returns a leg's final response so far: "200", a refusal's text, or "".
func (w *world) final(leg calls.LegID) string {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, signal := range w.signals {
		if s, ok := signal.(calls.Answer); ok && s.Leg == leg {
			return "200"
		}
		if s, ok := signal.(calls.Refuse); ok && s.Leg == leg {
			return s.Refusal.Error()
		}
	}
	return ""
}

// call sends an INVITE, whose final response must start as given.
func (w *world) call(in calls.Invite, want string) calls.LegID {
	w.t.Helper()
	leg := w.invite(w.t.Context(), in)
	if got := w.final(leg); !strings.HasPrefix(got, want) {
		w.t.Fatalf("%s got %q, want %q\n%s", in.Caller.User, got, want, w.logged("panic"))
	}
	return leg
}

func (w *world) calls() []engine.CallStatus {
	synctest.Wait()
	return must(w.Calls(w.t.Context()))
}

// groups lists the groups that have a call.
func (w *world) groups() (groups []calls.ID) {
	for _, c := range w.calls() {
		groups = append(groups, c.Group)
	}
	slices.Sort(groups)
	return groups
}

func (w *world) releaseAll() {
	for _, c := range w.calls() {
		equal(w.t, "ReleaseCall", w.ReleaseCall(w.t.Context(), c.ID), nil)
	}
	synctest.Wait()
}

// floor sends a floor message from a user.
func (w *world) floor(user string, kind floor.MessageType) {
	w.packet(user, must(floor.Message{Type: kind, SSRC: 1}.Marshal()))
}

func (w *world) packet(user string, packet []byte) {
	w.plane.mu.Lock()
	send := w.plane.senders[remoteOf(id(user)).Media.Audio]
	w.plane.mu.Unlock()
	send(packet)
	synctest.Wait()
}

// talks checks that a user can take the floor, and gives it back.
func (w *world) talks(user string) {
	w.t.Helper()
	w.floor(user, floor.FloorRequest)
	if !slices.ContainsFunc(w.calls(), func(c engine.CallStatus) bool { return slices.Contains(c.Talking, id(user)) }) {
		w.t.Errorf("%s did not get the floor", user)
	}
	w.floor(user, floor.FloorRelease)
}

// plane is a media.Plane that carries nothing, and whose methods can be made to panic.
type plane struct {
	mu      sync.Mutex
	open    int
	senders map[netip.AddrPort]func(packet []byte)
	faulty  []string
}

type planeSession struct {
	*plane
	events media.Events
	closed sync.Once
}

func (p *plane) panicIn(methods ...string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faulty = methods
}

func (p *plane) enter(method string, then func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if slices.Contains(p.faulty, method) {
		panic("the plane's " + method)
	}
	if then != nil {
		then()
	}
}

func (p *plane) sessions() (n int) {
	p.enter("", func() { n = p.open })
	return n
}

func (p *plane) Open(_ string, _ media.Format, events media.Events) (media.Session, error) {
	p.enter("Open", func() { p.open++ })
	return &planeSession{plane: p, events: events}, nil
}

func (s *planeSession) Reserve(media.LegID, media.Reservation) (media.Addresses, error) {
	s.enter("Reserve", nil)
	return bridgePorts, nil
}

func (s *planeSession) Connect(leg media.LegID, peer media.Peer) (media.Addresses, error) {
	s.enter("Connect", func() {
		if s.senders == nil {
			s.senders = map[netip.AddrPort]func([]byte){}
		}
		s.senders[peer.Description.Audio] = func(packet []byte) { s.events.Floor(leg, packet) }
	})
	return bridgePorts, nil
}

func (s *planeSession) Remove(media.LegID)              { s.enter("Remove", nil) }
func (s *planeSession) Route(media.Route)               { s.enter("Route", nil) }
func (s *planeSession) SendFloor([]media.LegID, []byte) { s.enter("SendFloor", nil) }

func (s *planeSession) Close() {
	s.closed.Do(func() { s.enter("", func() { s.open-- }) })
	s.enter("Close", nil)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
