//go:build interop

package sdp

import (
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"testing"

	"github.com/isfocus/mcptt/internal/reference"
	"github.com/isfocus/mcptt/media"
)

func TestInteropCapturedSDP(t *testing.T) {
	const mcopOffer = "127.0.0.2 [8 PCMA/8000  0 PCMU/8000  9 G722/8000  101 telephone-event/8000 0-16] ptime 20 mux true {false 7 true true 0 0}"
	const liveOffer = "127.0.1.2 [8 PCMA/8000  0 PCMU/8000  9 G722/8000  101 telephone-event/8000 0-16] ptime 20 mux false {false 7 true true 0 0}"
	want := map[string]string{
		"mcop/group-11-INVITE.sip":          mcopOffer,
		"mcop/chat-03-INVITE.sip":           mcopOffer,
		"mcop/private-03-INVITE.sip":        mcopOffer,
		"mcop/emergency-03-INVITE.sip":      mcopOffer,
		"mcop/imminent-peril-03-INVITE.sip": mcopOffer,
		"mcop/incoming-09-200-INVITE.sip":   "127.0.0.2 [8 PCMA/8000 ] ptime 20 mux false {false 1 false false 0 0}",
		"openmcx/client-offer.sdp":          "127.0.0.15 [96 AMR-WB/16000 octet-align=0;mode-change-capability=2] ptime 20 mux false {false 0 false false 0 3166165441}",
		"cims/floor-media-section.sdp":      "127.0.0.1 [] ptime 0 mux false {true 3 false false 0 0}",

		"live/kamailio-edge-3-INVITE-alice.sip": liveOffer,
		"live/mcop-5-INVITE-private.sip":        liveOffer,
		"live/mcop-6-INVITE-amr-wb.sip":         "127.0.1.2 [0 PCMU/8000  115 AMR-WB/16000 octet-align=1 114 AMR-WB/16000 octet-align=0 101 telephone-event/8000 0-16] ptime 20 mux false {false 7 true true 0 0}",
		"live/baresip-2-INVITE-group.sip":       "invalid IP [0 PCMU/8000  8 PCMA/8000  101 telephone-event/8000 0-15] ptime 20 mux false {false 0 false false 0 0}",
		"live/vectorcore-INVITE-no-rport.sip":   "127.0.0.1 [8 PCMA/8000 ] ptime 0 mux false {false 5 false false 0 0}",
	}
	summary := func(d media.Description) string {
		var codecs []string
		for _, c := range d.Codecs {
			codecs = append(codecs, fmt.Sprintf("%d %s/%d %s", c.PayloadType, c.Name, c.ClockRate, c.Fmtp))
		}
		return fmt.Sprint(d.Floor.Addr(), " ", codecs, " ptime ", d.PTime, " mux ", d.RTCPMux, " ", d.FloorParams)
	}

	sdpLines := regexp.MustCompile(`(?m)^[vm]=.*\n(?:[a-z]=.*\n?)+`)
	err := fs.WalkDir(os.DirFS(reference.Path(t, "traffic")), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		body := sdpLines.Find(reference.Read(t, "traffic/"+name))
		if body == nil {
			return nil
		}
		if body[0] == 'm' { // only a media section
			body = append([]byte(head), body...)
		}
		d, layout, err := Parse(body)
		if got := summary(d); err != nil || got != want[name] {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, want[name])
		}
		for pattern, got := range map[string]uint32{
			`m=audio (\d+)`: uint32(d.Audio.Port()), `m=application (\d+)`: uint32(d.Floor.Port()), `a=ssrc:(\d+)`: d.SSRC,
		} {
			if m := regexp.MustCompile(pattern).FindSubmatch(body); m != nil && string(m[1]) != fmt.Sprint(got) {
				t.Errorf("%s: %s was read as %d", name, m[0], got)
			}
		}
		expectParse(t, new(Writer).Answer(d, layout), d)
		delete(want, name)
		return nil
	})
	if err != nil || len(want) > 0 {
		t.Errorf("not read: %v, %v", want, err)
	}
}
