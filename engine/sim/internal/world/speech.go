package world

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/isfocus/mcptt/internal/client"
)

// FrameTime is the speech in one packet.
const FrameTime = 20 * time.Millisecond

const frameSize = 33 // AMR-WB at 12.65 kbit/s

// A Burst is one spell of an actor's speech. Each of its frames says whose it is.
type Burst struct {
	Talker *Actor
	Call   *Call
	Sent   int // frames so far
	number int
	began  time.Time
}

// Talk sends speech for d, as client.Call.Talk does. Options has neither Frames nor Source.
func (a *Actor) Talk(call *Call, d time.Duration, options client.Burst) {
	b := &Burst{Talker: a, Call: call, number: len(a.bursts), began: a.world.Clock.Now()}
	a.bursts = append(a.bursts, b)
	call.burst = b
	options.Source = func(n int) []byte {
		if n >= int(d/FrameTime) {
			return nil
		}
		b.Sent = n + 1
		return b.frame(n)
	}
	call.Talk(options)
}

// LastBurst returns the actor's newest burst, or nil.
func (a *Actor) LastBurst() *Burst {
	if len(a.bursts) == 0 {
		return nil
	}
	return a.bursts[len(a.bursts)-1]
}

func (b *Burst) frame(n int) []byte {
	frame := make([]byte, 0, frameSize)
	for _, field := range []int{b.Talker.number, b.number, n} {
		frame = binary.BigEndian.AppendUint32(frame, uint32(field))
	}
	for len(frame) < frameSize {
		frame = append(frame, byte(n*31+len(frame)*7))
	}
	return frame
}

// Recognise tells which frame of which burst an RTP payload is. The burst is nil unless some actor
// sent exactly these bytes.
func (w *World) Recognise(payload []byte) (b *Burst, frame int) {
	if len(payload) != frameSize {
		return nil, 0
	}
	field := func(i int) int { return int(binary.BigEndian.Uint32(payload[4*i:]) & (1<<31 - 1)) }
	if field(0) >= len(w.Actors) || field(1) >= len(w.Actors[field(0)].bursts) {
		return nil, 0
	}
	if b = w.Actors[field(0)].bursts[field(1)]; !bytes.Equal(payload, b.frame(field(2))) {
		return nil, 0
	}
	return b, field(2)
}
