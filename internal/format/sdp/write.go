package sdp

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/media"
)

// usualSize is enough bytes for most descriptions.
const usualSize = 320

// Writer writes one side's offers and answers in one dialog. It is plain data.
type Writer struct {
	ID      uint64 `json:"id"`                // the session ID of the o= line, which the owner chooses
	Version uint64 `json:"version,omitempty"` // rises when what is written differs from the last (RFC 3264 8)
	Digest  uint64 `json:"digest,omitempty"`  // of what was last written
	Layout  Layout `json:"layout,omitempty"`  // of what was last written
}

// Offer writes d as an offer. It keeps the media lines written before, in order, and adds those
// that d newly needs (RFC 3264 8).
func (w *Writer) Offer(d media.Description) []byte {
	layout := slices.Clone(w.Layout)
	if d.Audio.IsValid() && !layout.has(Audio) {
		layout = append(layout, Line{Stream: Audio, Media: "audio", Proto: profileAVP, Format: "0"})
	}
	if d.Floor.IsValid() && !layout.has(Floor) {
		layout = append(layout, floorLine)
	}
	return w.Answer(d, layout)
}

// Answer writes d as the answer to an offer of the given layout: the same lines in the same order,
// with port 0 for each that d does not have (RFC 3264 6).
func (w *Writer) Answer(d media.Description, offered Layout) []byte {
	host := cmp.Or(d.Audio.Addr(), d.Floor.Addr(), netip.IPv4Unspecified())
	t := make(text, 0, usualSize)
	t.line("s=-")
	t.line("c=%s", connection(host))
	t.line("t=0 0")
	for _, l := range offered {
		switch {
		case l.Stream == Audio && d.Audio.IsValid() && len(d.Codecs) > 0:
			t.audio(d, l)
		case l.Stream == Floor && d.Floor.IsValid():
			t.floor(d, host)
		default:
			t.line("m=%s 0 %s %s", l.Media, l.Proto, l.Format)
		}
	}

	digest := fnv.New64a()
	digest.Write(t)
	if digest.Sum64() != w.Digest {
		w.Version++
	}
	w.Digest, w.Layout = digest.Sum64(), offered
	// RFC 3264 5: the ID must fit a signed 64-bit integer.
	return fmt.Appendf(make([]byte, 0, len(t)+64), "v=0\r\no=- %d %d %s\r\n%s", w.ID&(1<<63-1), w.Version, connection(host), t)
}

// text is SDP being written. It is written by hand because pion/sdp copies line ends in values.
type text []byte

func (t *text) line(format string, args ...any) {
	start := len(*t)
	*t = fmt.Appendf(*t, format, args...)
	kept := slices.DeleteFunc((*t)[start:], func(c byte) bool { return c == '\r' || c == '\n' || c == 0 })
	*t = append((*t)[:start+len(kept)], "\r\n"...)
}

func (t *text) audio(d media.Description, l Line) {
	profile := profileAVP
	if d.Secure {
		profile = profileSAVP
	}
	if l.Proto == profile+"F" { // An answer keeps the offer's profile. Feedback is optional in it.
		profile = l.Proto
	}
	formats := make([]string, len(d.Codecs))
	for i, c := range d.Codecs {
		formats[i] = strconv.Itoa(int(c.PayloadType))
	}
	t.line("m=audio %d %s %s", d.Audio.Port(), profile, strings.Join(formats, " "))
	t.line("i=speech")
	for _, c := range d.Codecs {
		if c.Channels > 1 {
			t.line("a=rtpmap:%d %s/%d/%d", c.PayloadType, c.Name, c.ClockRate, c.Channels)
		} else {
			t.line("a=rtpmap:%d %s/%d", c.PayloadType, c.Name, c.ClockRate)
		}
		if c.Fmtp != "" {
			t.line("a=fmtp:%d %s", c.PayloadType, c.Fmtp)
		}
	}
	if d.PTime > 0 {
		t.line("a=ptime:%d", d.PTime)
	}
	if d.MaxPTime > 0 {
		t.line("a=maxptime:%d", d.MaxPTime)
	}
	switch {
	case !d.RTCP.IsValid() || d.RTCP == portAfter(d.Audio):
	case d.RTCP.Addr() == d.Audio.Addr():
		t.line("a=rtcp:%d", d.RTCP.Port())
	default:
		t.line("a=rtcp:%d %s", d.RTCP.Port(), connection(d.RTCP.Addr()))
	}
	if d.RTCPMux {
		t.line("a=rtcp-mux")
	}
	if d.SSRC != 0 {
		t.line("a=ssrc:%d cname:%08x", d.SSRC, d.SSRC)
	}
	if d.KeyMgmt != "" {
		t.line("a=key-mgmt:%s", d.KeyMgmt)
	}
	t.line("a=%s", cmp.Or(d.Direction, sendRecv))
}

func (t *text) floor(d media.Description, host netip.Addr) {
	t.line("m=application %d udp MCPTT", d.Floor.Port())
	if d.Floor.Addr() != host {
		t.line("c=%s", connection(d.Floor.Addr()))
	}
	var params []string
	flag := func(name string, set bool) {
		if set {
			params = append(params, name)
		}
	}
	number := func(name string, n uint32) {
		if n != 0 {
			params = append(params, fmt.Sprintf("%s=%d", name, n))
		}
	}
	p := d.FloorParams
	flag("mc_queueing", p.Queueing)
	number("mc_priority", uint32(p.Priority))
	flag("mc_granted", p.Granted)
	flag("mc_implicit_request", p.ImplicitRequest)
	number("mc_ssrc", p.SSRC)
	number("mc_floor_ssrc", p.FloorSSRC)
	if len(params) > 0 {
		t.line("a=fmtp:MCPTT %s", strings.Join(params, ";"))
	}
}

func connection(a netip.Addr) string {
	if a.Is4() {
		return "IN IP4 " + a.String()
	}
	return "IN IP6 " + a.WithZone("").String()
}
