package radio

import (
	"bytes"
	"crypto/rand"
	"fmt"

	"github.com/isfocus/mcptt/internal/client"
)

// Start sends the INVITE of a call, and waits for nothing.
func (r *Radio) Start(o client.CallOptions, tweaks ...client.Tweak) *client.Call {
	r.T.Helper()
	call, err := r.Call(o, tweaks...)
	if err != nil {
		r.T.Fatalf("%v", err)
	}
	return call
}

// Refused makes a call that must get the status.
func (r *Radio) Refused(o client.CallOptions, status int, tweaks ...client.Tweak) client.Response {
	r.T.Helper()
	r.Start(o, tweaks...)
	return r.Gets(client.ForCall, status)
}

// Connect makes a call, and waits until r and the others have joined it.
func (r *Radio) Connect(o client.CallOptions, others ...*Radio) {
	r.T.Helper()
	r.Start(o)
	r.OK(client.ForCall)
	for _, other := range others {
		other.Joined()
	}
	r.Joined()
}

// Joined waits until a call is up, and makes it the current one.
func (r *Radio) Joined() {
	r.T.Helper()
	r.Current = Expect[client.Established](r, "into the call", nil).Call
}

// Leave hangs up, and checks that the server answers.
func (r *Radio) Leave() {
	r.T.Helper()
	r.Current.HangUp()
	if !Expect[client.HungUp](r, "an answer to the BYE", nil).Answered {
		r.T.Fatalf("%s's BYE got no answer", r.Name)
	}
}

// Ended waits for the end of the current call.
func (r *Radio) Ended() client.Ended {
	r.T.Helper()
	return Expect(r, "a BYE", func(e client.Ended) bool { return e.Call == r.Current })
}

// AwaitFloorControl takes a floor message of each radio's current call. Until the first, the server
// may not have connected the leg, and owes it no speech.
func AwaitFloorControl(radios ...*Radio) {
	for _, r := range radios {
		r.T.Helper()
		Await(r, func(e client.Floor) bool { return e.Call == r.Current })
	}
}

// AwaitFloor waits until the floor participant is in a state.
func (r *Radio) AwaitFloor(state client.FloorState) {
	r.T.Helper()
	for r.Current.FloorState() != state {
		Expect[client.FloorChanged](r, fmt.Sprintf("from %q to %q", r.Current.FloorState(), state), nil)
	}
}

// Speak takes the floor if it needs to, and keeps it. It sends five frames that no other burst has,
// and each listener must hear them.
func (r *Radio) Speak(listeners ...*Radio) {
	r.T.Helper()
	frames := make([][]byte, 5)
	for i := range frames {
		frames[i] = bytes.Repeat([]byte(rand.Text()[:16]), 10) // 20 ms of G.711
	}
	if state := r.Current.FloorState(); state != client.NoFloor && state != client.HasPermission {
		r.Current.Press(0)
	}
	r.Current.Talk(client.Burst{Frames: frames, Interval: r.Interval})
	for _, l := range listeners {
		l.Hears(r, frames)
	}
}

// Hears checks that the next speech that r gets is a talker's frames, unchanged and in order.
func (r *Radio) Hears(talker *Radio, frames [][]byte) {
	r.T.Helper()
	for i, frame := range frames {
		heard := Expect[client.Speech](r, fmt.Sprintf("frame %d of %s's speech", i+1, talker.Name), nil)
		if !bytes.Equal(heard.Payload, frame) {
			r.T.Fatalf("it is not true that %s heard %s: %d frames, byte for byte", r.Name, talker.Name, len(frames))
		}
	}
}

// Release gives up the floor, and waits until the server has taken it back.
func (r *Radio) Release() {
	r.T.Helper()
	r.Current.Release()
	r.AwaitFloor(client.NoPermission)
}

// Say is Speak and then Release.
func (r *Radio) Say(listeners ...*Radio) {
	r.T.Helper()
	r.Speak(listeners...)
	r.Release()
}
