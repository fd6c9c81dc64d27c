package sdp

import (
	"encoding/json"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/media"
)

const head = "v=0\no=- 1 1 IN IP4 127.0.0.2\ns=-\nc=IN IP4 127.0.0.2\nt=0 0\n"

var (
	addr  = netip.MustParseAddrPort
	pcma  = media.Codec{PayloadType: 8, Name: "PCMA", ClockRate: 8000}
	amrWB = media.Codec{PayloadType: 96, Name: "AMR-WB", ClockRate: 16000, Fmtp: "octet-align=1"}

	everything = media.Description{
		Addresses: media.Addresses{Audio: addr("127.0.0.1:20000"), RTCP: addr("127.0.0.1:20001"), Floor: addr("127.0.0.1:20002")},
		RTCPMux:   true, Direction: media.RecvOnly, Codecs: []media.Codec{amrWB, pcma}, PTime: 20, MaxPTime: 240,
		Secure: true, KeyMgmt: "mikey AQID", SSRC: 255,
		FloorParams: media.FloorParams{Queueing: true, Priority: 12, Granted: true, ImplicitRequest: true, SSRC: 5, FloorSSRC: 6},
	}
)

// variants are each the same call, but for the difference that want makes.
var variants = []struct {
	name, sdp string
	want      func(*media.Description)
}{
	{"no line end", head + "m=audio 4000 RTP/AVP 8\nm=application 4002 udp MCPTT", nil},
	{"capitals and spaces", "\ufeff\r\n" + head + "m=audio  4000 rtp/avp 8 \r\n\r\nm=application 4002 UDP MCPTT\r\n\r\n", nil},
	{"lines out of order", "v=0\nt=0 0\na=tool:x\nc=IN IP4 127.0.0.2\nm=audio 4000 RTP/AVP 8\na=sendrecv\ni=speech\nb=AS:38\nm=application 4002 udp MCPTT", nil},
	{"other streams", head + "m=audio 0 RTP/AVP 0\nm=image 5 udptl t38\nm=audio 4000 RTP/AVP 8\nm=audio 6000 RTP/AVP 0\nm=application 7 udp BFCP\nm=application 4002 udp MCPTT", nil},
	{"senseless values", head + "m=audio 4000 RTP/AVP 8 8 97 72 300 x\na=rtpmap:72 X/8000\na=ptime:soon\na=rtcp:\nm=application 4002 udp MCPTT\na=fmtp:MCPTT mc_priority=300;mc_queueing=0;x", nil},
	{"floor parameters", head + "m=audio 4000 RTP/AVP 8\nm=application 4002 udp MCPTT\na=fmtp:MCPTT MCPTT mc_queing; mc_priority = 15;mc_ssrc=4294967295",
		func(d *media.Description) {
			d.FloorParams = media.FloorParams{Queueing: true, Priority: 15, SSRC: 1<<32 - 1}
		}},
	{"floor on the RTCP port", head + "m=audio 4000 RTP/AVP 8\nm=application 4001 udp MCPTT",
		func(d *media.Description) { d.Floor = d.RTCP }},
	{"floor refused", head + "m=audio 4000 RTP/AVP 8\nm=application 0 udp MCPTT\na=fmtp:MCPTT mc_granted",
		func(d *media.Description) { d.Floor = netip.AddrPort{} }},
	{"session attributes", head + "a=sendonly\na=key-mgmt:mikey AQID\nm=audio 4000 RTP/SAVP 8\nm=application 4002 udp MCPTT",
		func(d *media.Description) { d.Direction, d.KeyMgmt, d.Secure = media.SendOnly, "mikey AQID", true }},
	{"media overrides session", head + "a=inactive\nm=audio 4000 RTP/AVP 8\na=sendrecv\nm=application 4002 udp MCPTT", nil},
	{"IPv6", head + "m=audio 4000 RTP/AVP 8\na=rtcp:5000 IN IP6 ::1\nm=application 4002 udp MCPTT\na=x\nc=IN IP6 ::1",
		func(d *media.Description) { d.RTCP, d.Floor = addr("[::1]:5000"), addr("[::1]:4002") }},
	{"host name", head + "m=audio 4000 RTP/AVP 8\nc=IN IP4 radio.invalid\nm=application 4002 udp MCPTT",
		func(d *media.Description) { d.Audio, d.RTCP = addr("0.0.0.0:4000"), addr("0.0.0.0:4001") }},
	{"old hold", head + "m=audio 4000 RTP/AVP 8\nc=IN IP4 0.0.0.0\nm=application 4002 udp MCPTT",
		func(d *media.Description) {
			d.Audio, d.RTCP, d.Direction = addr("0.0.0.0:4000"), addr("0.0.0.0:4001"), media.SendOnly
		}},
}

func expectParse(t *testing.T, body []byte, want media.Description) {
	t.Helper()
	if got, _, err := Parse(body); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s\n got %+v, %v\nwant %+v", body, got, err, want)
	}
}

func TestParse(t *testing.T) {
	for _, v := range variants {
		t.Run(v.name, func(t *testing.T) {
			want := media.Description{Codecs: []media.Codec{pcma}}
			want.Addresses = media.Addresses{Audio: addr("127.0.0.2:4000"), RTCP: addr("127.0.0.2:4001"), Floor: addr("127.0.0.2:4002")}
			if v.want != nil {
				v.want(&want)
			}
			expectParse(t, []byte(v.sdp), want)
		})
	}
}

func TestParseErrors(t *testing.T) {
	for cause, body := range map[string]string{
		"v=0":                     "<xml/>",
		"line 6 is not":           head + "hello",
		"line 7 is not":           head + "a=x\na=key-mgmt:x\rm=video",
		`"70000" is not a port`:   head + "m=audio 70000 RTP/AVP 8",
		"m= needs":                head + "m=audio 4000",
		"c= needs":                head + "c=IN",
		"audio stream has no c=":  "v=0\nm=audio 4000 RTP/AVP 8",
		"more than 16 media":      head + strings.Repeat("m=audio 4000 RTP/AVP 8\n", 17),
		"field longer than 64":    head + "m=audio 4000 RTP/AVP " + strings.Repeat("8", 65),
		"longer than 65536 bytes": head + strings.Repeat("a=x\n", 20000),
	} {
		if _, _, err := Parse([]byte(body)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestOffer(t *testing.T) {
	got := (&Writer{ID: 7}).Offer(everything)
	want := strings.ReplaceAll(`v=0
o=- 7 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio 20000 RTP/SAVP 96 8
i=speech
a=rtpmap:96 AMR-WB/16000
a=fmtp:96 octet-align=1
a=rtpmap:8 PCMA/8000
a=ptime:20
a=maxptime:240
a=rtcp-mux
a=ssrc:255 cname:000000ff
a=key-mgmt:mikey AQID
a=recvonly
m=application 20002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=12;mc_granted;mc_implicit_request;mc_ssrc=5;mc_floor_ssrc=6
`, "\n", "\r\n")
	if string(got) != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	expectParse(t, got, everything)
}

func TestLaterDescriptionsMirrorTheFirst(t *testing.T) {
	_, layout, err := Parse([]byte(head + "m=application 4002 UDP MCPTT\nm=video 5000 RTP/AVP 31 32\nm=audio 4000 RTP/SAVP 8"))
	if err != nil {
		t.Fatal(err)
	}
	expect := func(body []byte, want string) {
		t.Helper()
		var got []string
		for line := range strings.Lines(string(body)) {
			if line[0] == 'm' || line[0] == 'o' {
				got = append(got, strings.Join(strings.Fields(line)[:3], " "))
			}
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	first := Writer{ID: 7}
	const same = "o=- 7 1, m=application 20002 udp, m=video 0 RTP/AVP, m=audio 20000 RTP/SAVP"
	expect(first.Answer(everything, layout), same)

	var restored Writer
	if saved, err := json.Marshal(first); err != nil || json.Unmarshal(saved, &restored) != nil {
		t.Fatalf("cannot save and restore %+v", first)
	}
	expect(restored.Offer(everything), same)
	changed := everything
	changed.Floor = netip.AddrPort{}
	expect(restored.Offer(changed), "o=- 7 2, m=application 0 udp, m=video 0 RTP/AVP, m=audio 20000 RTP/SAVP")
	expect(restored.Answer(everything, layout[2:]), "o=- 7 3, m=audio 20000 RTP/SAVP")
	expect(restored.Offer(everything), "o=- 7 4, m=audio 20000 RTP/SAVP, m=application 20002 udp")
}

func TestValuesCannotAddLines(t *testing.T) {
	d := everything
	d.KeyMgmt = "x\r\nm=video 1 RTP/AVP 31"
	if _, layout, err := Parse(new(Writer).Offer(d)); err != nil || len(layout) != 2 {
		t.Errorf("layout %v, error %v", layout, err)
	}
}

// FuzzParse holds that whatever is read can be answered, and that the answer reads the same.
func FuzzParse(f *testing.F) {
	f.Add(new(Writer).Offer(everything))
	for _, v := range variants {
		f.Add([]byte(v.sdp))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		d, layout, err := Parse(body)
		if err != nil || len(body) > maxSize/16 {
			return
		}
		answer := new(Writer).Answer(d, layout)
		again, mirrored, err := Parse(answer)
		if err != nil || len(mirrored) != len(layout) || again.Floor != d.Floor || again.FloorParams != d.FloorParams ||
			!reflect.DeepEqual(again.Codecs, d.Codecs) {
			t.Fatalf("%+v\nwas written as\n%s\nand read as %+v, %v", d, answer, again, err)
		}
	})
}
