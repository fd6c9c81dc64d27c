package floor

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// TestAnyOrderOfEvents gives either role events that no sane host, relay or partner would give in
// that order. None may meet a table without its row, for that panics.
func TestAnyOrderOfEvents(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d := &disorder{random: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), rapid.Uint64().Draw(t, "stream")))}
		var r role = New(d.config())
		handOver := d.random.IntN(600) // in half of the calls, never
		for i := range 300 {
			d.now = d.now.Add(time.Second / 4)
			if i == handOver {
				successor, _, effects := r.(*Server).HandOver(d.now, link)
				r = successor
				d.follow(effects)
			}
			d.follow(r.Handle(d.now, d.event()))
		}
		d.follow(r.Handle(d.now, Release{}))
		if len(d.timers) > 0 || len(d.talkers) > 0 {
			t.Fatalf("after the release, %v run and %v talk", d.timers, d.talkers)
		}
	})
}

// A disorder makes up events. It follows the effects only so that its events name things that exist.
type disorder struct {
	random  *rand.Rand // chooses evenly, where rapid would favour the first values
	now     time.Time
	timers  []Timer
	talkers []Talker
	tracks  []*TrackInfo // the latest that were sent
}

func pick[T any](d *disorder, values ...T) T { return values[d.random.IntN(len(values))] }

func (d *disorder) half() bool   { return pick(d, false, true) }
func (d *disorder) seldom() bool { return pick(d, false, false, false, false, true) }
func (d *disorder) leg() LegID   { return pick(d, "alice", "bob", "carol", link, link) }
func (d *disorder) user() string { return pick(d, "alice", "bob", "carol", "dave", "") }

func (d *disorder) config() Config {
	return Config{
		T3: pick[time.Duration](d, 0, 0, -1), QueueDepth: pick(d, 0, 0, 1, -1), PreemptPriority: pick[uint8](d, 0, 1),
		AudioCutIn: d.seldom(), DualFloor: d.half(), MaxTalkers: pick(d, 1, 1, 2, 3), Initialising: d.seldom(),
		Broadcast: pick(d, "", "", "", "", "", d.leg()), Ambient: pick(d, "", "", "", "", "", d.leg()),
	}
}

func (d *disorder) follow(effects []Effect) {
	for _, e := range effects {
		switch e := e.(type) {
		case StartTimer:
			d.forget(e.Timer)
			d.timers = append(d.timers, e.Timer)
		case StopTimer:
			d.forget(e.Timer)
		case Talkers:
			d.talkers = e.Talkers
		case Send:
			if e.Message.Track != nil {
				d.tracks = append(d.tracks[max(0, len(d.tracks)-3):], e.Message.Track)
			}
		}
	}
}

func (d *disorder) forget(timer Timer) {
	d.timers = slices.DeleteFunc(d.timers, func(t Timer) bool { return t == timer })
}

func (d *disorder) event() Event {
	leg := d.leg()
	switch pick(d, "message", "message", "message", "message", "timer", "timer", "media", "leg", "leg", "call") {
	case "timer":
		timer := pick(d, append(d.timers, Timer{Name: t3, Leg: leg})...)
		d.forget(timer)
		return Expired{timer}
	case "media":
		t := pick(d, append(slices.Clip(d.talkers), Talker{Leg: leg})...)
		return pick[Event](d, MediaStarted{t.Leg, t.Burst}, MediaStopped{t.Leg, t.Burst}, MediaRefused{leg})
	case "leg":
		sdp := Negotiated{NoChannel: d.seldom(), Queueing: d.half(), MaxPriority: 3, Implicit: d.seldom(), GrantInAnswer: d.half()}
		join := Join{
			Leg: leg, User: string(leg), Priority: 3, ParticipantType: "dispatcher", ReceiveOnly: d.seldom(),
			MultiTalker: d.half(), Trunk: leg == link || d.seldom(), Negotiated: sdp,
		}
		return pick[Event](d, join, join, join, Update{leg, sdp}, Leave{leg})
	case "call":
		return pick[Event](d, Initialised{}, Expecting{d.half()}, Broadcast{pick(d, "", "", leg)},
			CallPriority{pick(d, Normal, ImminentPeril, Emergency), []string{d.user()}}, Request{From: leg, User: d.user()})
	}
	return Received{leg, d.message()}
}

var messageTypes = slices.Sorted(maps.Keys(messageNames))

func (d *disorder) message() Message {
	madeUp := &TrackInfo{Queueing: d.half(), ParticipantType: "dispatcher", References: []uint32{pick[uint32](d, 1, 2, 3)}}
	return Message{
		Type:        pick(d, FloorRequest, FloorRequest, pick(d, FloorGranted, FloorRelease), pick(d, messageTypes...)),
		AckRequired: d.seldom(), Priority: new(pick[uint8](d, 0, 1, 2, 3)), User: d.user(), GrantedParty: d.user(),
		GrantedUsers: pick(d, nil, []string{d.user(), d.user()}), Track: pick(d, append(d.tracks, nil, madeUp)...),
		Indicator: pick(d, 0, 0, IndicatorDualFloor, IndicatorMultiTalker, IndicatorBroadcast),
		Queue:     pick(d, nil, &QueueInfo{Position: 1}), Acked: new(FloorGranted),
		Purpose: pick(d, nil, new(CancelRequest), new(CancelNotification)),
	}
}
