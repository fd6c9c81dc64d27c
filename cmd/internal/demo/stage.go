package demo

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/wav"
	"github.com/isfocus/mcptt/internal/ladder"
)

const fire calls.ID = "sip:fire@example.org"

// A stage holds the clients of one scene. The first step that fails ends the scene.
type stage struct {
	radio.T
	patience time.Duration
	capture  *capture
	server   netip.AddrPort
	parties  map[string]*radio.Radio
	bursts   int      // of speech so far
	findings []string // the checks that have held
}

func (s *stage) enter(name string) {
	namePorts := func(e client.Event) {
		if call := e.Origin().Call; call != nil {
			s.capture.name(call.Addresses().Audio, name)
			s.capture.name(call.Addresses().Floor, name)
		}
	}
	p := radio.Dial(s, client.Dialer{Server: s.server}, client.Config{
		User: calls.ID("sip:" + name + "@example.org"), OnEvent: namePorts,
	})
	p.Patience = s.patience
	s.parties[name] = p
	s.capture.name(p.Addr(), name)
	p.Register()
	p.PublishSettings(body.Automatic)
	p.Affiliate([]calls.ID{fire})
	p.OK(client.ForRegistration)
	p.OK(client.ForSettings)
	p.OK(client.ForAffiliation)
}

// note says in the ladder what is about to happen.
func (s *stage) note(text string) { s.capture.add(ladder.NewNote(time.Now(), text)) }

// found records what the steps so far have shown.
func (s *stage) found(format string, args ...any) {
	s.findings = append(s.findings, fmt.Sprintf(format, args...))
}

// check records a finding if it holds, and fails the scene if not.
func (s *stage) check(holds bool, format string, args ...any) {
	if !holds {
		s.Fatalf("it is not true that "+format, args...)
	}
	s.found(format, args...)
}

func expectFloor(kind floor.MessageType, parties ...*radio.Radio) {
	for _, p := range parties {
		radio.Expect(p, kind.String(), func(e client.Floor) bool { return e.Message.Type == kind })
	}
}

func (s *stage) forgetFloor() {
	for _, p := range s.parties {
		radio.Forget[client.Floor](p)
	}
}

func (s *stage) press(talker *radio.Radio, listeners ...*radio.Radio) {
	s.forgetFloor()
	talker.Current.Press(0)
	expectFloor(floor.FloorGranted, talker)
	for _, p := range listeners {
		radio.Expect(p, "Floor Taken", func(e client.Floor) bool { return e.Message.GrantedParty == string(talker.User()) })
	}
}

func (s *stage) release(talker *radio.Radio, listeners ...*radio.Radio) {
	s.forgetFloor()
	talker.Current.Release()
	expectFloor(floor.FloorIdle, append(listeners, talker)...)
}

// send sends a tone that no earlier burst had, and returns its frames.
func (s *stage) send(talker *radio.Radio, burst client.Burst) [][]byte {
	s.bursts++
	burst.Frames = wav.ALaw.Frames(wav.Tone(311+110*float64(s.bursts), 400*time.Millisecond))
	talker.Current.Talk(burst)
	radio.Expect[client.Talked](talker, "to the end of the speech", nil)
	return burst.Frames
}

// talk sends a burst, and checks that each listener gets all of it, unchanged and in order.
func (s *stage) talk(talker *radio.Radio, listeners ...*radio.Radio) {
	frames := s.send(talker, client.Burst{})
	for _, p := range listeners {
		p.Hears(talker, frames)
		s.found("%s heard %s: %d frames, byte for byte", p.Name, talker.Name, len(frames))
	}
}

// hangUp ends the call, and waits until it is over for everyone.
func hangUp(p *radio.Radio, others ...*radio.Radio) {
	p.Leave()
	for _, other := range others {
		other.Ended()
	}
}

// checkSilence fails if anyone has heard speech that no step accounts for.
func (s *stage) checkSilence() {
	silent := true
	for _, p := range s.parties {
		_, heard := client.Take[client.Speech](&p.Inbox, nil)
		silent = silent && !heard
	}
	if s.bursts > 0 {
		s.check(silent, "nobody heard anything else")
	}
}
