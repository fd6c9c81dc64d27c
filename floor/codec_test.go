package floor

import (
	"encoding/hex"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// everyField has each field once.
var everyField = Message{
	Type: FloorTaken, AckRequired: true, SSRC: 0x01020304,
	Priority: new(uint8(7)), Duration: new(uint16(300)), Queue: &QueueInfo{2, 9}, GrantedParty: "sip:alice@example.org",
	MayRequest: new(true), User: "sip:bob@example.org", QueueSize: new(uint16(4)), Sequence: new(uint16(65000)),
	QueuedUser: "sip:carol@example.org", Source: new(SourceNonControlling), Reject: &Reject{255, "why"},
	Track: &TrackInfo{true, "dispatcher", []uint32{1, 0xfffffffe}}, Acked: new(FloorRelease),
	Indicator: IndicatorEmergency | IndicatorMultiTalker, TalkerSSRC: new(uint32(77)),
	GrantedUsers: []string{"sip:a@x", "sip:bb@x"}, TalkerSSRCs: []uint32{77, 78}, Alias: "sip:chief@x",
	Aliases: []string{"sip:c@x", "sip:dd@x"}, Location: []byte{0}, Locations: []byte{1, 0},
	Purpose: new(CancelResponse), QueuedUsers: []string{"sip:e@x"}, Result: new(CancelSomeNotQueued), MediaFlow: new(true),
}

func unhex(t testing.TB, s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestParse(t *testing.T) {
	const head = " 00000001 4d435054 "
	release := Message{Type: FloorRelease, SSRC: 1}
	for name, c := range map[string]struct {
		hex  string
		want []Message
	}{
		"header only":         {"84cc0002" + head, []Message{release}},
		"zeros inside":        {"84cc0003" + head + "00000000", []Message{release}},
		"zeros after":         {"84cc0002" + head + "000000", []Message{release}},
		"RTCP padding":        {"a4cc0003" + head + "00000004", []Message{release}},
		"after a report":      {"80c90001 00000009 84cc0002" + head, []Message{release}},
		"two":                 {"84cc0002" + head + "84cc0002" + head, []Message{release, release}},
		"unknown fields":      {"84cc0005" + head + "50010100 c0000201 02000000", []Message{release}},
		"another application": {"84cc0002 00000001 4d435043", nil},
		"unknown subtype":     {"87cc0002" + head, nil},
		"ack bit in an Ack":   {"8acc0003" + head + "0c021100", []Message{{Type: FloorAck, SSRC: 1, Acked: new(FloorGranted)}}},
		"Release 13 numbers": {"80cc0005" + head + "66020500 6d026162 74028000", []Message{
			{SSRC: 1, Priority: new(uint8(5)), User: "ab", Indicator: IndicatorNormal},
		}},
	} {
		if got, err := Parse(unhex(t, c.hex)); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	for name, packet := range map[string]string{
		"empty":            "",
		"not RTCP":         "04cc0002" + head,
		"cut short":        "84cc0003" + head,
		"field too long":   "80cc0003" + head + "06096162",
		"field too short":  "80cc0003" + head + "0e020000",
		"list too short":   "82cc0003" + head + "0f020200",
		"Track Info short": "80cc0003" + head + "0b020108",
		"too many":         strings.Repeat("84cc0002"+head, maxMessages+1),
	} {
		if _, err := Parse(unhex(t, packet)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestMarshalRefuses(t *testing.T) {
	long := strings.Repeat("x", 256)
	for _, m := range []Message{
		{Type: 7}, {User: long}, {GrantedUsers: []string{long}}, {TalkerSSRCs: make([]uint32, 64)},
		{Track: &TrackInfo{ParticipantType: long}},
	} {
		if _, err := m.Marshal(); err == nil {
			t.Errorf("%+v was written", m)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	text := rapid.StringMatching(`[a-zé:@.]{0,20}`)
	rapid.Check(t, func(t *rapid.T) {
		m := rapid.MakeCustom[Message](rapid.MakeConfig{Types: map[reflect.Type]*rapid.Generator[any]{
			reflect.TypeFor[string]():      text.AsAny(),
			reflect.TypeFor[MessageType](): rapid.SampledFrom(slices.Sorted(maps.Keys(messageNames))).AsAny(),
			reflect.TypeFor[[]string]():    list(text),
			reflect.TypeFor[[]uint32]():    list(rapid.Uint32()),
			reflect.TypeFor[[]byte]():      list(rapid.Byte()),
		}}).Draw(t, "message")
		if got := reparse(t, m); !reflect.DeepEqual(got, m) {
			t.Fatalf("got %+v", got)
		}
	})
}

func list[T any](of *rapid.Generator[T]) *rapid.Generator[any] {
	return rapid.OneOf(rapid.Just[[]T](nil), rapid.SliceOfN(of, 1, 5)).AsAny()
}

// FuzzParse checks that whatever is read can be written, and then reads the same.
func FuzzParse(f *testing.F) {
	packet, err := everyField.Marshal()
	if err != nil {
		f.Fatal(err)
	}
	f.Add(packet)
	f.Add(unhex(f, "80c90001 00000009 80cc0003 00000001 4d435054 66020500"))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, _ := Parse(datagram)
		for _, m := range messages {
			if again := reparse(t, m); !reflect.DeepEqual(again, m) {
				t.Fatalf("%+v became %+v", m, again)
			}
		}
	})
}
