package client

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/media"
)

const natKeepAlive = 15 * time.Second

// ports are the sockets of a call. RTCP shares the audio port.
type ports struct {
	audio, floor udp.Socket
	bound        media.Addresses // where they were opened; a NAT may have mapped them anew since
	closed       atomic.Bool     // set for good by close, which any goroutine may call
}

func (call *Call) listen() (*ports, error) {
	cfg := &call.client.cfg
	free := netip.AddrPortFrom(*call.client.mediaHost.Load(), 0)
	audio, err := cfg.UDP.Listen(free, call.hear)
	if err != nil {
		return nil, fmt.Errorf("opening the audio port: %w", err)
	}
	control, err := cfg.UDP.Listen(free, call.floorPacket)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the floor port: %w", err), audio.Close())
	}
	return &ports{audio: audio, floor: control, bound: media.Addresses{Audio: audio.Addr(), Floor: control.Addr()}}, nil
}

func (p *ports) close() {
	if first := p != nil && !p.closed.Swap(true); first {
		p.audio.Close()
		p.floor.Close()
	}
}

func (p *ports) addresses() media.Addresses {
	if p == nil {
		return media.Addresses{}
	}
	return media.Addresses{Audio: p.audio.Addr(), Floor: p.floor.Addr()}
}

// place writes the ports in a description, as the options say that they look from outside.
func (call *Call) place(d *media.Description, p *ports) {
	d.Addresses = p.bound
	if host := call.opts.Advertise; host.IsValid() {
		disguise := func(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(host, 1024+a.Port()%4096*2) }
		d.Audio, d.Floor = disguise(d.Audio), disguise(d.Floor)
	}
	if call.opts.NoFloor || call.remote != nil && !call.remote.Floor.IsValid() {
		d.Floor = netip.AddrPort{}
	}
}

func (call *Call) codecs() []media.Codec {
	if len(call.opts.Codecs) == 0 {
		return defaultCodecs
	}
	return call.opts.Codecs
}

// description returns our side of the call, with no floor request. What is agreed stays agreed.
func (call *Call) description() media.Description {
	o := call.opts
	d := media.Description{
		Codecs: call.codecs(), Direction: call.direction, RTCPMux: true, PTime: int(frameTime.Milliseconds()),
		Secure: o.Secure, KeyMgmt: o.KeyMgmt, SSRC: call.ssrc, FloorParams: o.Floor,
	}
	d.FloorParams.ImplicitRequest, d.FloorParams.Granted = false, false
	if call.remote != nil {
		d.Codecs, d.Secure = []media.Codec{call.codec}, call.remote.Secure
	}
	call.place(&d, call.ports.Load())
	return d
}

func (call *Call) offer(implicitRequest bool) []byte {
	d := call.description()
	if call.remote == nil {
		d.FloorParams.ImplicitRequest, d.FloorParams.Granted = implicitRequest, call.opts.Floor.Granted
	}
	call.floor.wanted = call.floor.wanted || implicitRequest
	call.described = call.writer.Offer(d)
	return call.described
}

// answer returns the answer to a request's offer, or an offer if it has none.
func (call *Call) answer(r Received) ([]byte, error) {
	if r.SDP == nil {
		return call.offer(false), nil
	}
	offer := *r.SDP
	codec, err := call.choose(offer)
	if err != nil {
		return nil, err
	}
	d := call.description()
	d.Codecs, d.Secure, d.RTCPMux = []media.Codec{codec}, offer.Secure, offer.RTCPMux
	d.Direction = intersect(call.direction, offer.Direction.Reverse())
	d.FloorParams = media.FloorParams{
		Queueing: d.FloorParams.Queueing && offer.FloorParams.Queueing,
		Priority: min(cmp.Or(d.FloorParams.Priority, offer.FloorParams.Priority), offer.FloorParams.Priority),
	}
	if !offer.Floor.IsValid() {
		d.Floor = netip.AddrPort{}
	}
	call.described = call.writer.Answer(d, r.layout)
	call.moved = false
	return call.described, nil
}

// intersect returns the direction that both allow.
func intersect(a, b media.Direction) media.Direction {
	if a == b || a == media.SendRecv || b == media.SendRecv {
		return cmp.Or(a, b) // SendRecv is the zero value
	}
	return media.Inactive
}

// choose returns the first of the other side's codecs that we have. Payloads are opaque here, so
// the name is enough.
func (call *Call) choose(d media.Description) (media.Codec, error) {
	if !d.Audio.IsValid() {
		return media.Codec{}, errors.New("the SDP has no audio")
	}
	if call.opts.Secure && !d.Secure {
		return media.Codec{}, media.ErrProtection
	}
	for _, theirs := range d.Codecs {
		if slices.ContainsFunc(call.codecs(), func(ours media.Codec) bool { return strings.EqualFold(ours.Name, theirs.Name) }) {
			return theirs, nil
		}
	}
	return media.Codec{}, media.ErrCodec
}

// takeAnswer takes the answer to our offer. One that cannot be used ends the call (RFC 3261 13.2.2.4).
func (call *Call) takeAnswer(r Received, implicitRequest bool) {
	err := r.Err
	if err == nil && r.SDP == nil {
		err = errors.New("it has no SDP")
	}
	if err == nil {
		_, err = call.choose(*r.SDP)
	}
	if err != nil {
		call.client.fail(call, fmt.Errorf("the answer cannot be used: %w", err))
		call.HangUp()
		return
	}
	first := call.remote == nil
	call.connect(*r.SDP, implicitRequest)
	if first {
		call.offer(false) // a session refresh must not repeat the implicit request
	}
}

// connect points the media at the other side, whose codecs have been checked.
func (call *Call) connect(remote media.Description, implicitRequest bool) {
	first := call.remote == nil
	call.remote = &remote
	call.codec, _ = call.choose(remote)
	if first {
		call.client.emit(Established{Stamp: call.stamp(), Codec: call.codec, Remote: remote})
	}
	call.sendKeepAlive()
	call.startFloor(implicitRequest)
}

// sendKeepAlive opens the NAT, and shows the server where we are: by RTP with no payload (RFC 6263
// 4.1), and by a stray Floor Ack.
func (call *Call) sendKeepAlive() {
	call.keepAlive.Stop()
	every := call.opts.KeepAlive
	if every == 0 && call.opts.Advertise.IsValid() {
		every = natKeepAlive
	}
	if every <= 0 {
		return
	}
	call.sendRTP(nil, false)
	call.sendFloor(floor.Message{Type: floor.FloorAck, Source: new(floor.SourceParticipant), Acked: new(floor.FloorIdle)})
	call.keepAlive = call.after(every, call.sendKeepAlive)
}

// acknowledged runs when the server is known to have our answer.
func (call *Call) acknowledged() {
	if call.opts.KeepAliveAtAck && call.remote != nil && !call.ended {
		call.sendKeepAlive()
	}
}

func (call *Call) after(d time.Duration, f func()) *dialog.Timer {
	return call.dialog.Load().After(d, f)
}
