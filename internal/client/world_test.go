package client

import (
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/sdp"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/internal/virtual"
	"github.com/isfocus/mcptt/media"
)

const (
	alice calls.ID = "sip:alice@example.org"
	bob   calls.ID = "sip:bob@example.org"
	fire  calls.ID = "sip:fire@example.org"

	moment = 50 * time.Millisecond
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A world is a client and a scripted server on a virtual network.
type world struct {
	*testing.T
	*Client
	*server
	clock   *virtual.Clock
	network *virtual.Network
	host    *virtual.Host
	addr    netip.AddrPort
	own     *virtual.Stack // the client's
	inbox   Inbox
}

func newWorld(t *testing.T, cfg Config) *world {
	w := &world{T: t, clock: virtual.NewClock(epoch)}
	w.network = virtual.NewNetwork(w.clock)
	w.network.Latency = time.Millisecond
	w.server = w.newServer("127.0.0.1")
	w.host = w.network.Host(netip.MustParseAddr("127.0.0.2"))
	stack := must(w.host.ListenSIP(5060))
	w.addr, w.own = stack.Addr(), stack
	cfg.User, cfg.OnEvent = alice, w.inbox.Put
	cfg.Network, cfg.Server, cfg.UDP, cfg.MediaHost = stack, stack.Flow(w.stack.Addr()), virtual.UDP{Host: w.host}, w.host.Addr()
	if cfg.Reconnect {
		cfg.Server.Protocol, stack.KeepsInvites = transport.TCP, true
	}
	cfg.Clock, cfg.Random = w.host.Clock(), rand.NewChaCha8([32]byte{1})
	w.Client = must(New(cfg))
	return w
}

func (w *world) run() { w.clock.Run(moment) }

func (w *world) equal(what string, got, want any) {
	w.Helper()
	if !reflect.DeepEqual(got, want) {
		w.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// expect lets a moment pass, and returns the oldest event that matches.
func expect[E Event](w *world, match func(E) bool) E {
	w.Helper()
	w.run()
	e, ok := Take(&w.inbox, match)
	if !ok {
		w.Fatalf("no %T among %+v", e, w.inbox.events)
	}
	return e
}

// established returns a group call that is up.
func (w *world) established(opts MediaOptions) *Call {
	call := must(w.Call(CallOptions{Group: fire, Media: &opts}))
	expect[Established](w, nil)
	return call
}

// A server answers as it is told, and keeps what it gets.
type server struct {
	dialog.Defaults
	w      *world
	stack  *virtual.Stack
	front  *follower
	ua     *dialog.Agent
	leg    *dialog.Dialog
	writer sdp.Writer

	audio, control *virtual.Port
	params         media.FloorParams
	respond        func(*dialog.Incoming) // by default, with 200
	hold           bool                   // leave an INVITE ringing
	changeStatus   int

	requests  []*sip.Request
	responses []*sip.Response
	floors    []floor.Message
	packets   [][]byte
	endings   []dialog.Cause
}

func (w *world) newServer(addr string) *server {
	host := w.network.Host(netip.MustParseAddr(addr))
	s := &server{w: w, stack: must(host.ListenSIP(5060))}
	s.audio = must(host.Listen(0, virtual.RTP, func(_ netip.AddrPort, data []byte) { s.packets = append(s.packets, data) }))
	s.control = must(host.Listen(0, virtual.Floor, func(_ netip.AddrPort, data []byte) { s.floors = append(s.floors, must(floor.Parse(data))...) }))
	s.respond = func(in *dialog.Incoming) { in.Respond(200, dialog.Content{}) }
	s.stack.Accepts, s.front = true, &follower{Stack: s.stack, w: w}
	s.ua = must(dialog.New(dialog.Config{
		Network: s.front, Clock: host.Clock(), Random: rand.NewChaCha8([32]byte{2}),
		Methods: []sip.RequestMethod{sip.REGISTER, sip.PUBLISH, sip.MESSAGE, sip.SUBSCRIBE},
		OnRequest: func(in *dialog.Incoming) {
			s.requests = append(s.requests, in.Request)
			s.respond(in)
		},
		OnInvite: func(d *dialog.Dialog, invite *sip.Request) dialog.Handler {
			s.requests, s.leg = append(s.requests, invite), d
			d.SetContact(dialog.Contact{User: "session-1", Params: ";isfocus"})
			d.Post(func() {
				if d.Progress(180, dialog.Content{}); !s.hold {
					d.Accept(s.Describe())
				}
			})
			return s
		},
	}))
	s.front.Serve(s.ua)
	s.stack.Serve(followerHandler{s.front})
	return s
}

func (s *server) sdp() []byte {
	return s.writer.Offer(media.Description{
		Addresses: media.Addresses{Audio: s.audio.Addr(), Floor: s.control.Addr()}, Codecs: []media.Codec{PCMA}, FloorParams: s.params,
	})
}

func (s *server) Describe() dialog.Content {
	return dialog.Content{Type: sdp.ContentType, Body: s.sdp()}
}

func (s *server) Provisional(res *sip.Response) { s.responses = append(s.responses, res) }

func (s *server) Answered(res *sip.Response) { s.responses = append(s.responses, res) }

func (s *server) Ended(e dialog.Ending) {
	if s.endings = append(s.endings, e.Cause); e.Response != nil {
		s.responses = append(s.responses, e.Response)
	}
}

func (s *server) Modify(m *dialog.Modification) {
	if s.requests = append(s.requests, m.Request); s.changeStatus != 0 {
		m.Reject(s.changeStatus, dialog.Content{})
		return
	}
	m.Accept(s.Describe(), nil)
}

func content(fields []sip.Header, parts ...body.Part) dialog.Content {
	whole := body.Join(parts...)
	return dialog.Content{Headers: fields, Type: string(whole.Type), Body: whole.Data}
}

func (s *server) toClient(c dialog.Content) dialog.Request {
	return dialog.Request{
		Flow: s.stack.Flow(s.w.addr), URI: string(alice), From: header.Address{URI: "sip:mcptt@example.org"},
		Contact: dialog.Contact{User: "session-2"}, Content: c,
	}
}

func (s *server) inviteClient(info body.Info, fields ...sip.Header) {
	r := s.toClient(content(fields, body.Part{Type: body.SDP, Data: s.sdp()}, info.Part()))
	s.leg = must(s.ua.Invite(r, func(*dialog.Dialog) dialog.Handler { return s }))
}

func (s *server) messageClient(parts ...body.Part) {
	if err := s.ua.Send(sip.MESSAGE, s.toClient(content(nil, parts...)), s.Answered); err != nil {
		s.w.Fatal(err)
	}
	s.w.run()
}

func (s *server) tell(call *Call, m floor.Message) {
	if err := s.control.Send(call.Addresses().Floor, must(m.Marshal())); err != nil {
		s.w.Fatal(err)
	}
	s.w.run()
}

// heard returns the types of the floor messages since the last call.
func (s *server) heard() []floor.MessageType {
	s.w.run()
	types := []floor.MessageType{}
	for _, m := range s.floors {
		types = append(types, m.Type)
	}
	s.floors = nil
	return types
}

func (s *server) last() *sip.Request { return s.requests[len(s.requests)-1] }

func (s *server) status() int { return s.responses[len(s.responses)-1].StatusCode }
