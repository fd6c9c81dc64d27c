package client

import (
	"bytes"
	"cmp"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

const frameTime = 20 * time.Millisecond

// A Burst is speech to send.
type Burst struct {
	Frames [][]byte // RTP payloads, which must not change afterwards
	// Source, if set, gives frame n just as it is sent, and nil after the last. It must not block.
	Source   func(n int) []byte
	Interval time.Duration // between frames; 20 ms
	// Regardless sends even without the floor, and on hold.
	Regardless bool
	Release    bool // release the floor after the last frame
}

func (b *Burst) frame(n int) []byte {
	switch {
	case b.Source != nil:
		return b.Source(n)
	case n < len(b.Frames):
		return b.Frames[n]
	}
	return nil
}

// A talker is a call's RTP sender.
type talker struct {
	burst     *Burst        // from Talk until stopTalking
	sent      int           // frames of the burst so far
	began     time.Time     // set when the burst may start; each frame is timed from it
	next      *dialog.Timer // set then, and cleared with burst; nil while the burst waits for the floor
	last      time.Time     // set by each frame, and kept between bursts to measure the silence
	sequence  uint16        // raised by each packet, keep-alives too
	timestamp uint32        // raised by each frame
}

// Talk sends a burst at its pace, in place of any earlier one, and Talked follows. It waits for the
// call and for a floor that has been asked for, and stops when the floor is lost.
func (call *Call) Talk(b Burst) {
	b.Interval = cmp.Or(max(b.Interval, 0), frameTime)
	call.post(func(*dialog.Dialog) {
		call.stopTalking(false)
		call.talk.burst, call.talk.sent = &b, 0
		call.followFloor()
	})
}

// StopTalking ends the burst, and keeps the floor.
func (call *Call) StopTalking() { call.post(func(*dialog.Dialog) { call.stopTalking(false) }) }

// followFloor starts or stops the burst, as the state of the floor says.
func (call *Call) followFloor() {
	t := &call.talk
	if t.burst == nil || call.remote == nil {
		return
	}
	switch state := call.FloorState(); {
	case t.burst.Regardless || state == HasPermission || state == NoFloor:
		if t.next == nil {
			t.began = call.client.cfg.Clock.Now()
			t.next = call.after(0, call.sendFrame)
		}
	case t.next != nil || state != PendingRequest && state != Queued && !call.awaitsAmbientFloor():
		call.stopTalking(false)
	}
}

// awaitsAmbientFloor reports whether the floor may yet come unasked.
func (call *Call) awaitsAmbientFloor() bool {
	return call.kind == body.AmbientListening && call.FloorState() == NoPermission
}

func (call *Call) sendFrame() {
	t, now := &call.talk, call.client.cfg.Clock.Now()
	b := t.burst
	frame := b.frame(t.sent)
	if frame != nil && (b.Regardless || call.direction.Sends() && call.remote.Direction.Receives()) {
		elapsed := b.Interval
		if t.sent == 0 && !t.last.IsZero() {
			elapsed = max(elapsed, now.Sub(t.last)) // the clock runs through a silence (RFC 3550 5.1)
		}
		t.timestamp += uint32(elapsed.Microseconds() * int64(call.codec.ClockRate) / 1e6)
		t.last = now
		call.sendRTP(frame, t.sent == 0)
		t.sent++
		t.next = call.after(t.began.Add(time.Duration(t.sent)*b.Interval).Sub(now), call.sendFrame)
		return
	}
	call.stopTalking(frame == nil)
	if b.Release {
		call.release()
	}
}

func (call *Call) stopTalking(complete bool) {
	t := &call.talk
	if t.burst != nil {
		t.next.Stop()
		t.burst, t.next = nil, nil
		call.client.emit(Talked{Stamp: call.stamp(), Frames: t.sent, Complete: complete})
	}
}

func (call *Call) sendRTP(payload []byte, marker bool) {
	t := &call.talk
	t.sequence++
	h := rtp.Header{Version: 2, Marker: marker, PayloadType: call.codec.PayloadType, SequenceNumber: t.sequence, Timestamp: t.timestamp, SSRC: call.ssrc}
	packet, err := rtp.Packet{Header: h, Payload: payload}.Marshal()
	if err != nil {
		call.client.fail(call, err)
		return
	}
	call.ports.Load().audio.Send(packet, call.remote.Audio)
}

// hear runs on the socket's goroutine, and so does the event if no other is under way.
func (call *Call) hear(packet []byte, from netip.AddrPort) {
	if len(packet) > 1 && packet[1] >= 192 && packet[1] <= 223 {
		return // RTCP (RFC 5761 4)
	}
	var p rtp.Packet
	if p.Unmarshal(packet) != nil || p.Version != 2 || len(p.Payload) == 0 || call.dialog.Load() == nil {
		return
	}
	e := Speech{
		Stamp: call.stamp(), From: from, SSRC: p.SSRC, Sequence: p.SequenceNumber, Timestamp: p.Timestamp,
		PayloadType: p.PayloadType, Payload: bytes.Clone(p.Payload),
	}
	call.client.events.Run(maxBacklog, func() { call.client.deliver(e) })
}
