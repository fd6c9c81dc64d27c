package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/wav"
	"github.com/isfocus/mcptt/internal/ladder"
)

const fire calls.ID = "sip:fire@example.org"

// A stage holds the clients of one scene. After the first failure its steps do nothing, so that a
// scene reads as a plain list of them.
type stage struct {
	ctx      context.Context
	patience time.Duration
	capture  *capture
	server   netip.AddrPort
	parties  map[string]*party
	bursts   int
	findings []string
	err      error
}

type party struct {
	*client.Conn
	name  string
	inbox client.Inbox
	call  *client.Call
}

func (s *stage) enter(name string) {
	if s.err != nil {
		return
	}
	p := &party{name: name}
	p.Conn, s.err = client.Dial(client.Dialer{Server: s.server}, client.Config{
		User: calls.ID("sip:" + name + "@example.org"), OnEvent: p.inbox.Put, UDP: namedNetwork{udp.System{}, s.capture, name},
	})
	if s.err != nil {
		return
	}
	s.parties[name] = p
	s.capture.name(p.Addr(), name)
	p.Register()
	p.PublishSettings(body.Automatic)
	p.Affiliate([]calls.ID{fire})
	for _, purpose := range []client.Purpose{client.ForRegistration, client.ForSettings, client.ForAffiliation} {
		s.expectStatus(p, purpose, 200)
	}
}

func (s *stage) close() {
	for _, p := range s.parties {
		p.Close()
	}
	clear(s.parties)
}

// step notes in the ladder what is about to happen, and does it.
func (s *stage) step(note string, do func()) {
	if s.err == nil {
		s.capture.add(ladder.NewNote(time.Now(), note))
		do()
	}
}

// check records a finding if it holds, and fails the scene if not.
func (s *stage) check(holds bool, format string, args ...any) {
	switch finding := fmt.Sprintf(format, args...); {
	case s.err != nil:
	case holds:
		s.findings = append(s.findings, finding)
	default:
		s.err = errors.New("it is not true that " + finding)
	}
}

// expect waits for an event. It returns the zero one after a failure.
func expect[E client.Event](s *stage, p *party, what string, match func(E) bool) (e E) {
	if s.err != nil {
		return e
	}
	ctx, cancel := context.WithTimeout(s.ctx, s.patience)
	defer cancel()
	e, err := client.Wait(ctx, &p.inbox, match)
	if err != nil {
		s.err = fmt.Errorf("%s did not get %s within %v", p.name, what, s.patience)
	}
	return e
}

func (s *stage) expectStatus(p *party, purpose client.Purpose, status int) client.Response {
	r := expect(s, p, "an answer to the "+string(purpose), client.Final(purpose))
	if s.err == nil && r.Status != status {
		s.err = fmt.Errorf("%s's %s got %d, not %d %s", p.name, purpose, r.Status, status, r.Header("Warning"))
	}
	return r
}

func (s *stage) expectFloor(kind floor.MessageType, parties ...*party) {
	for _, p := range parties {
		expect(s, p, kind.String(), func(e client.Floor) bool { return e.Message.Type == kind })
	}
}

// forgetFloor drops the floor messages so far, so that no later step takes one for its own.
func (s *stage) forgetFloor() {
	for _, p := range s.parties {
		for ok := true; ok; {
			_, ok = client.Take[client.Floor](&p.inbox, nil)
		}
	}
}

func (s *stage) dial(caller *party, o client.CallOptions) {
	if s.err == nil {
		caller.call, s.err = caller.Call(o)
	}
}

// connect waits until a call is up for all its parties.
func (s *stage) connect(caller *party, o client.CallOptions, called ...*party) {
	s.dial(caller, o)
	s.expectStatus(caller, client.ForCall, 200)
	for _, p := range append(called, caller) {
		p.call = expect[client.Established](s, p, "into the call", nil).Call
	}
}

func (s *stage) press(talker *party, listeners ...*party) {
	s.forgetFloor()
	talker.call.Press(0)
	s.expectFloor(floor.FloorGranted, talker)
	for _, p := range listeners {
		expect(s, p, "Floor Taken", func(e client.Floor) bool { return e.Message.GrantedParty == string(talker.User()) })
	}
}

func (s *stage) release(talker *party, listeners ...*party) {
	s.forgetFloor()
	talker.call.Release()
	s.expectFloor(floor.FloorIdle, append(listeners, talker)...)
}

// speech returns a tone that no earlier burst had.
func (s *stage) speech() [][]byte {
	s.bursts++
	return wav.ALaw.Frames(wav.Tone(311+110*float64(s.bursts), 400*time.Millisecond))
}

// talk sends a burst, and checks that each listener gets all of it, unchanged and in order.
func (s *stage) talk(talker *party, listeners ...*party) {
	if s.err != nil {
		return
	}
	frames := s.speech()
	talker.call.Talk(client.Burst{Frames: frames})
	expect[client.Talked](s, talker, "to the end of the speech", nil)
	for _, p := range listeners {
		same := true
		for i, frame := range frames {
			heard := expect[client.Speech](s, p, fmt.Sprintf("frame %d of %s's speech", i+1, talker.name), nil)
			if same = bytes.Equal(heard.Payload, frame); !same {
				break
			}
		}
		s.check(same, "%s heard %s: %d frames, byte for byte", p.name, talker.name, len(frames))
	}
}

// hangUp ends the call, and waits until it is over for everyone.
func (s *stage) hangUp(p *party, others ...*party) {
	p.call.HangUp()
	expect[client.HungUp](s, p, "an answer to the BYE", nil)
	for _, other := range others {
		expect[client.Ended](s, other, "a BYE", nil)
	}
}

// checkSilence fails if anyone has heard speech that no step accounts for.
func (s *stage) checkSilence() {
	silent := true
	for _, p := range s.parties {
		_, heard := client.Take[client.Speech](&p.inbox, nil)
		silent = silent && !heard
	}
	if s.bursts > 0 {
		s.check(silent, "nobody heard anything else")
	}
}
