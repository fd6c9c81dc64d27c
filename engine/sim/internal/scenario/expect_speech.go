package scenario

import (
	"errors"
	"fmt"
	"time"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
)

// hears reads "nothing [from TALKER]", or "TALKER [TIME] [unpaced|roughly]".
func (l *line) hears() func(party string) error {
	in := &l.run.inbox
	if l.accept("nothing") {
		var talker string
		l.options(options{"from": into(&talker, l.actor)})
		return func(party string) error { return in.hearsNothing(party, talker) }
	}
	talker := l.actor()
	var length *span
	if l.startsWithDigit() {
		length = l.span()
	}
	paced, ordered := true, true
	l.options(options{"unpaced": set(&paced, false), "roughly": func() { paced, ordered = false, false }})
	return func(party string) error {
		frames, err := in.heard(party, l.run.World.Actor(talker), length)
		if err == nil && ordered {
			err = inSequence(frames, paced)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", party, err)
		}
		return nil
	}
}

func (in *inbox) hearsNothing(party, talker string) error {
	for _, s := range in.since(lane{party, speechStream}, in.stretch, anything) {
		from := "bytes that no client sent"
		if burst, _ := in.run.World.Recognise(s.speech); burst != nil {
			from = burst.Talker.Name
		}
		if talker == "" || talker == from {
			return fmt.Errorf("%s heard %s at %v", party, from, s.time.Sub(in.run.World.Began()))
		}
	}
	return nil
}

type frame struct {
	burst  *world.Burst
	number int
	time   time.Time
}

// heard consumes what a party has heard of a talker: with no length the whole of the last burst, and
// otherwise that much since the expectations before.
func (in *inbox) heard(party string, talker *world.Actor, length *span) (frames []frame, err error) {
	last := talker.LastBurst()
	if last == nil || last.Sent == 0 && length == nil {
		return nil, fmt.Errorf("%s has sent no speech", talker.Name)
	}
	l := lane{party, speechStream}
	candidates := in.lane(l)
	if length != nil {
		candidates = in.since(l, in.stretch, anything)
	}
	for _, s := range candidates {
		switch burst, n := in.run.World.Recognise(s.speech); {
		case burst == nil:
			return nil, errors.New("a packet holds bytes that no client sent")
		case burst == last || length != nil && burst.Talker == talker:
			s.taken = true
			frames = append(frames, frame{burst, n, s.time})
		}
	}
	got, sent := time.Duration(len(frames))*world.FrameTime, time.Duration(last.Sent)*world.FrameTime
	if length == nil && got != sent || length != nil && !length.holds(got) {
		return nil, fmt.Errorf("%v of speech came, and %s's last burst has %v", got, talker.Name, sent)
	}
	return frames, nil
}

func inSequence(frames []frame, paced bool) error {
	for i := 1; i < len(frames); i++ {
		switch before, f := frames[i-1], frames[i]; {
		case f.burst != before.burst:
		case f.number != before.number+1:
			return fmt.Errorf("frame %d came after frame %d", f.number, before.number)
		case paced && f.time.Sub(before.time) != world.FrameTime:
			return fmt.Errorf("frame %d came %v after the one before", f.number, f.time.Sub(before.time))
		}
	}
	return nil
}
