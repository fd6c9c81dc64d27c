//go:build interop

package floor

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/internal/reference"
)

func TestInteropCapturedPackets(t *testing.T) {
	const mcop, server, client, talker = 0x8840cff4, 0xbcb7d9c1, 0xd741f472, uint32(0x93a1937f)
	acked := func(ssrc uint32, kind MessageType, source Source) []Message {
		return []Message{{Type: FloorAck, SSRC: ssrc, Source: &source, Acked: &kind}}
	}
	want := map[string][]Message{
		"chat-06-rtcp-rr-sdes.bin": nil,
		"group-15-ack.bin":         acked(mcop, FloorGranted, SourceParticipant),
		"group-16-release.bin":     {{Type: FloorRelease, SSRC: mcop}},
		"group-18-ack.bin":         acked(mcop, FloorIdle, SourceParticipant),
		"group-24-ack.bin":         acked(mcop, FloorTaken, SourceParticipant),
		"group-26-request.bin":     {{SSRC: mcop, Priority: new(uint8(7))}},
		"incoming-15-request.bin":  {{SSRC: 0x8d5b54a4, Priority: new(uint8(1))}},

		"ack-for-idle":           acked(client, FloorIdle, SourceParticipant),
		"ack-for-granted":        acked(client, FloorGranted, SourceParticipant),
		"server-ack-for-release": acked(server, FloorRelease, SourceControlling),
		"request":                {{SSRC: client, Indicator: IndicatorNormal}},
		"request-priority0":      {{SSRC: client, Indicator: IndicatorNormal, Priority: new(uint8(0))}},
		"release":                {{Type: FloorRelease, SSRC: client, Indicator: IndicatorNormal}},
		"release-ackreq":         {{Type: FloorRelease, AckRequired: true, SSRC: client, Indicator: IndicatorNormal}},
		"idle-ackreq":            {{Type: FloorIdle, AckRequired: true, SSRC: server, Indicator: IndicatorNormal, Sequence: new(uint16(1))}},
		"granted-ackreq": {{
			Type: FloorGranted, AckRequired: true, SSRC: server, Indicator: IndicatorNormal,
			Duration: new(uint16(30)), TalkerSSRC: new(talker), Priority: new(uint8(0)),
		}},
		"taken-ackreq-ssrc-filled": {{
			Type: FloorTaken, AckRequired: true, SSRC: server, Indicator: IndicatorNormal, Sequence: new(uint16(2)),
			GrantedParty: "sip:alice.mcptt@mcx.test", MayRequest: new(true), Location: []byte{0}, TalkerSSRC: new(talker),
		}},
		"deny-ackreq-ssrc-filled": {{
			Type: FloorDeny, AckRequired: true, SSRC: server, Indicator: IndicatorNormal, Reject: &Reject{Cause: DenyAnotherHasPermission},
		}},
	}
	packets := map[string][]byte{}
	files, _ := filepath.Glob(filepath.Join(reference.Path(t, "traffic/mcop"), "*.bin"))
	for _, file := range files {
		packets[filepath.Base(file)] = reference.Read(t, "traffic/mcop/"+filepath.Base(file))
	}
	for line := range strings.Lines(string(reference.Read(t, "traffic/openmcx/floor.hex"))) {
		name, digits, _ := strings.Cut(strings.TrimSpace(line), " ")
		packets[name] = unhex(t, digits)
	}
	if len(packets) != len(want) {
		t.Errorf("%d packets, and %d expected", len(packets), len(want))
	}
	for name, packet := range packets {
		if got, err := Parse(packet); err != nil || !reflect.DeepEqual(got, want[name]) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

// meant gives the values that tshark must find in a message, by the end of its names for them.
func meant(m Message) map[string]string {
	const app = "app_data.mcptt."
	flag := func(b *bool) string {
		if b == nil {
			return ""
		}
		return number(new(bit(*b)))
	}
	numbers := func(words []uint32) (list []string) {
		for _, word := range words {
			list = append(list, number(&word))
		}
		return list
	}
	join := func(first string, more []string) string {
		return strings.Trim(first+","+strings.Join(more, ","), ",")
	}
	v := map[string]string{
		"app.name":    appName,
		"app.subtype": number(new(uint8(m.Type) | ackBit*bit(m.AckRequired))),

		app + "priority": number(m.Priority), app + "duration": number(m.Duration), app + "source": number(m.Source),
		app + "queue_size": number(m.QueueSize), app + "msg_seq_num": number(m.Sequence), app + "msg_type": number(m.Acked),
		"mcptt.granted_partys_id": m.GrantedParty, "mcptt.queued_user_id": m.QueuedUser,
		app + "perm_to_req_floor": flag(m.MayRequest),
		app + "user_id":           join(m.User, m.GrantedUsers),
		app + "rtcp":              join(number(m.TalkerSSRC), numbers(m.TalkerSSRCs)),
		"mcptt.func_alias":        join(m.Alias, m.Aliases),
	}
	// tshark 4.0 names the four newest fields, but shows their values as bytes.
	var raw []string
	if m.Purpose != nil {
		raw = append(raw, fmt.Sprintf("%04x", *m.Purpose))
	}
	if m.QueuedUsers != nil {
		list := fmt.Sprintf("%02x", len(m.QueuedUsers))
		for _, user := range m.QueuedUsers {
			list += fmt.Sprintf("%02x%x", len(user), user)
		}
		raw = append(raw, list)
	}
	if m.Result != nil {
		raw = append(raw, fmt.Sprintf("%04x", *m.Result))
	}
	if m.MediaFlow != nil {
		raw = append(raw, map[bool]string{true: "8000", false: "0000"}[*m.MediaFlow])
	}
	v["mcptt.fld_val"] = join("", raw)
	if m.Indicator != 0 {
		v[app+"floor_ind"] = number(&m.Indicator)
	}
	if m.Reject != nil {
		suffix := map[MessageType]string{FloorDeny: ".floor_deny", FloorRevoke: ".floor_revoke"}[m.Type]
		v[app+"rej_cause"+suffix], v["mcptt.rej_phrase"] = number(&m.Reject.Cause), m.Reject.Phrase
	}
	if m.Queue != nil {
		v[app+"queue_pos_inf"], v[app+"queue_pri_lev"] = number(&m.Queue.Position), number(&m.Queue.Priority)
	}
	if m.Track != nil {
		v[app+"queueing_cap"], v["mcptt.participant_type"] = flag(&m.Track.Queueing), m.Track.ParticipantType
		v[app+"floor_participant_ref"] = join("", numbers(m.Track.References))
	}
	return v
}

func TestInteropTsharkReadsWhatWeSend(t *testing.T) {
	all := everyField
	all.Locations = nil // tshark 4.0 loses its place after this field, which no procedure here sends
	messages := []Message{all, {Type: UnicastMediaFlowControl, MediaFlow: new(true)}}
	playScripts(t, func(m Message) { messages = append(messages, m) })
	names, kinds := map[string]string{}, map[MessageType]bool{}
	for _, m := range messages {
		maps.Copy(names, meant(m))
		kinds[m.Type] = true
	}
	if len(kinds) != len(messageNames) {
		t.Errorf("only these messages are sent: %v", kinds)
	}
	columns := slices.Sorted(maps.Keys(names))
	args := []string{"-n", "-r", "-", "-d", "udp.port==5000,rtcp", "-T", "fields", "-e", "_ws.expert.message"}
	for _, name := range columns {
		args = append(args, "-e", "rtcp."+name)
	}
	tshark := exec.Command(reference.Tool(t, "tshark"), args...)
	tshark.Stdin = capture(t, messages)
	out, err := tshark.Output()
	if err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
	if len(lines) != len(messages) {
		t.Fatalf("tshark read %d of %d messages", len(lines), len(messages))
	}
	for i, m := range messages {
		got, want := strings.Split(lines[i], "\t"), meant(m)
		if want["mcptt.fld_val"] != "" {
			got[0] = strings.Trim(strings.ReplaceAll(got[0], "Unknown field", ""), ",")
		}
		if got[0] != "" {
			t.Errorf("%s: %s", describe(m), got[0])
		}
		for j, name := range columns {
			if got[j+1] != want[name] {
				t.Errorf("%s: %s is %q, not %q", describe(m), name, got[j+1], want[name])
			}
		}
	}
	t.Logf("%d messages", len(messages))
}

// capture returns a pcap file of raw IPv4, with each message in a UDP datagram on loopback.
func capture(t *testing.T, messages []Message) *bytes.Buffer {
	file := bytes.NewBuffer(appendWords(nil, []uint32{0xa1b2c3d4, 0x00020004, 0, 0, 65535, 101}))
	for _, m := range messages {
		packet, err := m.Marshal()
		if err != nil {
			t.Fatal(err)
		}
		size := uint32(28 + len(packet))
		_ = binary.Write(file, network, []uint32{
			0, 0, size, size,
			0x45000000 | size, 0, 0x40110000, 0x7f000001, 0x7f000001,
			5000<<16 | 5000, (size - 20) << 16,
		})
		file.Write(packet)
	}
	return file
}
