package judge

import (
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/virtual"
)

// A Kind is a kind of thing that happens.
type Kind string

// A Tally counts what was seen to happen, as opposed to what was tried.
type Tally map[Kind]int

// Kinds lists what an exploration must bring about, or else it is hollow.
var Kinds []Kind

func kind[T ~string](name T) Kind {
	Kinds = append(Kinds, Kind(name))
	return Kind(name)
}

func kinds[K comparable](prefix string, names map[K]string) map[K]Kind {
	all := map[K]Kind{}
	for key, name := range names {
		all[key] = kind(prefix + name)
	}
	return all
}

var (
	crash                 = kind("crash")
	legOutlivesCrash      = kind("crash: a leg is kept")
	priorityOutlivesCrash = kind("crash: a priority state is kept")

	lateEntry         = kind("call: late entry")
	callCancelled     = kind("call: cancelled")
	unconfirmedAnswer = kind("call: answered unconfirmed")
	broadcastCall     = kind("call: broadcast")
	broadcastOpened   = kind("call: a listener's emergency or peril ends a broadcast")
	patchedCall       = kind("call: regroup or temporary group")
	forwardedCall     = kind("call: from another server")
	constituentCalled = kind("call: a constituent is called on")
	glare             = kind("call: re-INVITEs cross")
	released          = kind("call: BYE from the server")

	emergencyEndedByAdmin = kind("priority: ended by an administrator")
	priorityCancelled     = kind("priority: cancelled")
	priorityRefused       = kind("priority: refused")
	cancellationRefused   = kind("priority: cancellation refused")
	alerted               = kind("priority: alert")
	priorityCompared      = kind("calm: a participant's priority is compared")
	calmChecked           = kind("calm: checks")
	calmInCall            = kind("calm: checks with somebody in a call")
	heardAfterHold        = kind("calm: a participant is heard after a hold")
	heardInPatch          = kind("calm: a participant is heard in a regroup or temporary group")
	floorTried            = kind("calm: a press is granted")

	tng1Expires         = kind("timer: TNG1")
	tng2Expires         = kind("timer: TNG2")
	tng3Expires         = kind("timer: TNG3")
	t1Expires           = kind("timer: T1")
	privateTimerExpires = kind("timer: private call")

	grantedInAnswer     = kind("floor: granted in the 200")
	dualFloor           = kind("floor: dual")
	multiTalker         = kind("floor: multi-talker")
	speech              = kind("speech: frames")
	speechAcrossServers = kind("speech: across servers")
	bufferedSpeech      = kind("speech: from the buffer")
	ambientSpeech       = kind("speech: ambient")
	severalTalkers      = kind("speech: several talkers at once")

	connectionClosed = kind("device: a connection closes")
	backInGrace      = kind("device: back in a call within the grace")
	backLate         = kind("device: back after the grace")
	byProxy          = kind("device: a request through a proxy")
	largeByTCP       = kind("device: a request by TCP from a UDP client")
	hearsAgain       = kind("calm: a device that was away hears its call")
	vanishedChecked  = kind("calm: a vanished device's leg is looked for")

	regroupCreated = kind("regroup: created")
	regroupRemoved = kind("regroup: removed")
	regroupRefused = kind("regroup: refused")

	fates = kinds("network: ", map[virtual.Fate]string{
		virtual.Lost: "lost", virtual.Duplicated: "duplicated", virtual.CutOff: "cut off", virtual.NoListener: "no listener",
	})
	callKinds = kinds("call: ", map[calls.Kind]string{
		calls.Prearranged: "prearranged", calls.Chat: "chat", calls.PrivateCall: "private",
		calls.FirstToAnswer: "first-to-answer", calls.AmbientListening: "ambient",
	})
	raisedKinds = kinds("priority: ", map[calls.Priority]string{calls.Emergency: "emergency", calls.ImminentPeril: "imminent peril"})
	accepted    = kinds("accepted: ", map[string]string{"REGISTER": "REGISTER", "PUBLISH": "PUBLISH", "SUBSCRIBE": "SUBSCRIBE", "BYE": "BYE"})
	located     = kind("accepted: location")
	floorKinds  = kinds("floor: ", map[floor.MessageType]string{
		floor.FloorGranted: "granted", floor.FloorDeny: "denied", floor.QueuePositionInfo: "queued",
	})
	revokeKinds = kinds("floor: revoked, ", map[floor.Cause]string{
		floor.RevokeTooLong: "too long", floor.RevokeNoPermission: "no permission", floor.RevokePreempted: "pre-empted",
	})
	warnings = kinds("warning: ", map[int]string{
		103: "103 too many calls", 107: "107 no private call", 111: "111 proceeded", 112: "112 abandoned", 116: "116 no member",
		120: "120 not affiliated", 122: "122 too many participants", 148: "148 regrouped", 149: "149 INFO pending",
		154: "154 no ambient listening", 163: "163 regroup removed", 166: "166 constituent in emergency",
	})
)

// count adds one of a kind, if the table has it.
func count[K comparable](t Tally, table map[K]Kind, key K) {
	if kind, ok := table[key]; ok {
		t[kind]++
	}
}

func (t Tally) countIf(happened bool, kind Kind) {
	if happened {
		t[kind]++
	}
}

// tallyRequest takes a request that has come to a server.
func (j *Judge) tallyRequest(r *request, p virtual.Packet) {
	if a := r.actor; a != nil {
		j.Tally.countIf(a.Proxy != nil, byProxy)
		j.Tally.countIf(p.TCP && a.TCPWhenLarge && a.Proxy == nil, largeByTCP)
	}
}

func (j *Judge) tallyReturn(d *device) {
	late := d.back-d.away >= grace
	j.Tally.countIf(late, backLate)
	j.Tally.countIf(!late && len(d.actor.Calls) > 0, backInGrace)
}

// tallyResponse takes a server's final response.
func (j *Judge) tallyResponse(r *request, m *message) {
	t, l, ok, level := j.Tally, r.leg, r.status < 300, after(calls.Normal, r.asked)
	for _, text := range strings.Split(m.head, "\nWarning: ")[1:] {
		code, _ := strconv.Atoi(between(text, `"`, " ")) // zero is in no table
		count(t, warnings, code)
	}
	cancels := r.asked.Emergency == calls.False || r.asked.ImminentPeril == calls.False
	t.countIf(cancels && ok, priorityCancelled)
	t.countIf(cancels && r.status == 403, cancellationRefused)
	t.countIf(level != calls.Normal && r.status == 403, priorityRefused)
	t.countIf(r.status == 491, glare)
	t.countIf(r.status == 487, callCancelled)
	if ok {
		count(t, accepted, r.method)
		count(t, raisedKinds, level)
		t.countIf(r.asked.Alert == calls.True, alerted)
		t.countIf(r.locates, located)
	}
	if !r.initial() {
		return
	}
	if m.warns("111") || m.warns("112") {
		d := j.settings(l.group)
		t.countIf(d != nil && j.justNow(r.at+d.TNG1), tng1Expires)
	}
	if ok {
		count(t, callKinds, l.kind)
		t.countIf(m.warns("123"), lateEntry)
		t.countIf(m.header("P-Answer-State") != "", unconfirmedAnswer)
		t.countIf(l.far != nil, forwardedCall)
		t.countIf(l.group != "" && j.group(l.group).patched, patchedCall)
		t.countIf(l.broadcast, broadcastCall)
	}
}

func (j *Judge) tallyRelease(l *leg, r *request) {
	if r.method == "BYE" && l.up() {
		j.Tally[released]++
		timer, due := j.callTimer(l)
		j.Tally.countIf(j.justNow(due), timer)
	}
}

func (j *Judge) tallyFloor(m floor.Message) {
	count(j.Tally, floorKinds, m.Type)
	if m.Type == floor.FloorRevoke && m.Reject != nil {
		count(j.Tally, revokeKinds, m.Reject.Cause)
	}
	granted := m.Type == floor.FloorGranted
	j.Tally.countIf(granted && m.Indicator&floor.IndicatorDualFloor != 0, dualFloor)
	j.Tally.countIf(granted && m.Indicator&floor.IndicatorMultiTalker != 0, multiTalker)
}
