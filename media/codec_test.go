package media

import (
	"encoding/json"
	"errors"
	"reflect"
	"testing"
)

func amr(payloadType uint8, fmtp string) Codec {
	return Codec{PayloadType: payloadType, Name: "AMR-WB", ClockRate: 16000, Fmtp: fmtp}
}

var pcma = Codec{PayloadType: 8, Name: "PCMA", ClockRate: 8000}

func TestCompatible(t *testing.T) {
	for _, c := range []struct {
		a, b Codec
		want bool
	}{
		{amr(96, ""), amr(99, "octet-align=0; mode-change-capability=2"), true},
		{amr(96, ""), Codec{Name: "amr-wb", ClockRate: 16000, Channels: 1}, true},
		{amr(96, ""), amr(96, "max-red=0; Octet-Align = 1"), false},
		{amr(96, "crc=1"), amr(96, "octet-align=1;crc=1"), true},
		{amr(96, "octet-align=1"), amr(96, "octet-align=1;crc=1"), false},
		{amr(96, "mode-set=0,1,2"), amr(96, ""), true},
		{amr(96, "mode-set=0,1,2"), amr(96, "mode-set=2, 1, 0"), true},
		{amr(96, "mode-set=0,1,2"), amr(96, "mode-set=8"), false},
		{amr(96, ""), Codec{Name: "AMR-WB", ClockRate: 16000, Channels: 2}, false},
		{Codec{Name: "EVS"}, Codec{Name: "EVS", Fmtp: "hf-only=1"}, false},
		{Codec{Name: "iLBC"}, Codec{Name: "iLBC", Fmtp: "mode=20"}, false},
		{pcma, Codec{Name: "PCMU", ClockRate: 8000}, false},
		{pcma, Codec{Name: "PCMA", ClockRate: 16000}, false},
	} {
		if c.a.Compatible(c.b) != c.want || c.b.Compatible(c.a) != c.want {
			t.Errorf("%+v with %+v: want %v", c.a, c.b, c.want)
		}
	}
}

func TestChooseFollowsOurPreference(t *testing.T) {
	d := Description{Codecs: []Codec{pcma, amr(97, ""), amr(98, "octet-align=1")}}
	if got, _ := d.Choose([]string{"EVS", "amr-wb", "PCMA"}); got != d.Codecs[1] {
		t.Errorf("chose %+v", got)
	}
	if got, ok := d.Choose([]string{"EVS"}); ok {
		t.Errorf("chose %+v", got)
	}
}

func TestMatch(t *testing.T) {
	codecs := []Codec{pcma, amr(96, "octet-align=1"), amr(97, ""), amr(98, "")}
	for _, c := range []struct {
		format Format
		secure bool
		want   uint8
		err    error
	}{
		{Format{Codec: amr(96, "")}, false, 97, nil},
		{Format{Codec: amr(96, "crc=1")}, false, 0, ErrCodec},
		{Format{Codec: amr(96, "")}, true, 0, ErrProtection},
		{Format{Codec: amr(98, ""), Secure: true}, false, 0, ErrProtection},
		{Format{Codec: amr(98, ""), Secure: true}, true, 98, nil},
		{Format{Codec: amr(96, ""), Secure: true}, true, 0, ErrPayloadType},
	} {
		if got, err := c.format.Match(Description{Codecs: codecs, Secure: c.secure}); got.PayloadType != c.want || !errors.Is(err, c.err) {
			t.Errorf("%+v: got %+v, %v", c, got, err)
		}
	}
}

func TestPeerSurvivesJSON(t *testing.T) {
	want := client(1)
	want.Learnt = want.Description.Addresses
	want.Description.Codecs, want.Description.Direction = []Codec{amr(96, "crc=1")}, SendOnly.Reverse()
	var got Peer
	saved, err := json.Marshal(want)
	if err = errors.Join(err, json.Unmarshal(saved, &got)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s was read as %+v, %v", saved, got, err)
	}
}
