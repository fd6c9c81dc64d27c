package phone

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/wav"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

const (
	// tail is the wait between the last frame and the release, which must not overtake it.
	tail       = 200 * time.Millisecond
	maxSamples = wav.MaxSize/2 - wav.Rate // that are recorded: over an hour
)

// converse makes or takes the one call, and follows it to its end.
func (p *phone) converse(ctx context.Context) error {
	switch {
	case p.call != nil: // one came while we signed in
	case p.Call == nil:
		p.sayf("waiting for a call")
	default:
		call, err := p.conn.Call(*p.Call)
		if err != nil {
			return err
		}
		p.call, p.ambient = call, p.Call.Ambient
		if p.Call.Group != "" {
			p.sayf("calling %s", p.Call.Group)
		} else {
			p.sayf("calling %s", p.Call.Users[0])
		}
	}
	if p.Wait > 0 && p.law == "" {
		p.giveUp = time.After(p.Wait)
	}
	for !p.over {
		select {
		case e := <-p.events:
			p.handle(e)
		case _, open := <-p.Button:
			if open {
				p.toggle()
			} else {
				p.hangUp(nil)
			}
		case <-p.release:
			p.finishSpeech()
		case <-p.leave:
			p.hangUp(nil)
		case <-p.giveUp:
			p.hangUp(fmt.Errorf("no call within %v", p.Wait))
		case <-ctx.Done():
			p.hangUp(nil)
		}
	}
	if len(p.heard) > 0 {
		p.sayf("heard %s of speech", seconds(len(p.heard)))
	}
	return p.err
}

func (p *phone) hangUp(err error) {
	p.over, p.err = true, err
	if p.call == nil {
		return
	}
	p.call.HangUp()
	p.linger(func(e client.Event) bool { _, ok := e.(client.HungUp); return ok })
	p.sayf("hung up")
}

func (p *phone) handle(event client.Event) {
	switch e := event.(type) {
	case client.Invited:
		p.invited(e)
	case client.Failed:
		p.sayf("warning: %v", e.Err)
	case client.Message:
		p.showPriority(e.Info)
	}
	if p.call == nil || event.Origin().Call != p.call {
		return
	}
	switch e := event.(type) {
	case client.Response:
		if e.Purpose == client.ForCall && e.Status >= sip.StatusOK {
			p.err = refusal(e)
		}
	case client.Established:
		p.established(e)
	case client.Modified:
		p.showPriority(e.Info)
	case client.Floor:
		p.showFloor(e)
	case client.Speech:
		if len(p.heard)+len(e.Payload) <= maxSamples { // it may overtake the answer that names its codec
			p.heard = append(p.heard, e.Payload...)
		}
	case client.Talked:
		p.talked(e)
	case client.Ended:
		p.ended(e)
	}
}

func (p *phone) invited(e client.Invited) {
	if p.call != nil || p.Call != nil || len(p.Locate) > 0 {
		e.Call.Decline(sip.StatusBusyHere)
		return
	}
	p.call, p.ambient = e.Call, e.Info.AmbientType
	p.sayf("%s call from %s to %s", e.Call.Type(), e.Info.CallingUser, cmp.Or(e.Call.Group(), p.conn.User()))
	p.showPriority(e.Info)
	p.call.Answer()
}

func (p *phone) established(e client.Established) {
	p.law, _ = wav.LawOf(e.Codec.Name) // we take nothing else
	p.giveUp = nil
	p.sayf("in the call, with %s", e.Codec.Name)
	if p.Stay > 0 {
		p.leave = time.After(p.Stay)
	}
	switch {
	case p.Button != nil:
		p.sayf("Enter presses and releases; Ctrl-C hangs up")
	case p.speaksUnasked():
		p.speak()
	}
}

func (p *phone) speaksUnasked() bool {
	listens := p.ambient != "" && (p.ambient == body.RemoteInit) == (p.Call != nil)
	return p.Button == nil && len(p.Speech) > 0 && !listens
}

func (p *phone) toggle() {
	if p.law == "" {
		p.sayf("there is no call yet")
		return
	}
	switch p.call.FloorState() {
	case client.HasPermission, client.PendingRequest, client.Queued:
		p.call.Release()
	default:
		p.speak()
	}
}

// speak says the speech or, with none, holds a tone.
func (p *phone) speak() {
	burst := client.Burst{Frames: p.law.Frames(p.Speech)}
	if len(p.Speech) == 0 {
		tone := p.law.Frames(wav.Tone(440, time.Second))
		burst.Source = func(n int) []byte { return tone[n%len(tone)] }
	}
	if p.ambient == "" { // whoever is listened to gets the floor unasked
		p.call.Press(p.Priority)
	}
	p.news = ""
	p.release = nil
	p.call.Talk(burst)
}

func (p *phone) talked(e client.Talked) {
	if e.Frames > 0 {
		p.sayf("sent %s of speech", seconds(e.Frames*wav.FrameSize))
	}
	p.said = e.Complete
	p.release = time.After(tail)
}

func (p *phone) finishSpeech() {
	if p.ambient == "" {
		p.call.Release()
	}
	switch {
	case !p.speaksUnasked():
	case !p.said:
		p.hangUp(fmt.Errorf("speech %w: %s", ErrRefused, cmp.Or(p.news, "the floor was not granted")))
	case p.Call != nil && p.Stay == 0:
		p.hangUp(nil)
	}
}

func (p *phone) ended(e client.Ended) {
	p.over = true
	switch {
	case p.err != nil:
	case p.law == "":
		p.err = fmt.Errorf("the call ended before it was up (%s)", e.Cause)
	case e.Cause != dialog.Remote:
		p.err = fmt.Errorf("the call was lost (%s)", e.Cause)
	case p.Call != nil && p.speaksUnasked() && !p.said:
		p.err = errors.New("the call ended before all the speech was sent")
	case e.Info.ReleaseReason != "":
		p.sayf("call ended: %s", e.Info.ReleaseReason)
	default:
		p.sayf("call ended")
	}
}

func (p *phone) showFloor(e client.Floor) {
	var line string
	switch m := e.Message; {
	case m.Type == floor.FloorGranted:
		line = "floor granted"
	case m.Type == floor.FloorTaken:
		line = cmp.Or(m.GrantedParty, "someone") + " is talking"
	case m.Type == floor.FloorIdle:
		line = "floor idle"
	case m.Type == floor.FloorDeny:
		line = "floor denied" + because(m.Reject)
	case m.Type == floor.FloorRevoke:
		line = "floor revoked" + because(m.Reject)
	case m.Type == floor.QueuePositionInfo && m.Queue != nil:
		line = fmt.Sprintf("queued at position %d", m.Queue.Position)
	}
	if line != "" && line != p.news && !e.Stray {
		p.news = printable(line)
		p.sayf("%s", line)
	}
}

func because(r *floor.Reject) string {
	if r == nil {
		return ""
	}
	return fmt.Sprintf(", cause %d %s", r.Cause, r.Phrase)
}

func (p *phone) showPriority(info body.Info) {
	for _, state := range []struct {
		name string
		body.Indication
	}{{"EMERGENCY", info.Emergency}, {"IMMINENT PERIL", info.ImminentPeril}, {"ALERT", info.Alert}} {
		switch state.Indication {
		case body.True:
			p.sayf("%s, raised by %s", state.name, info.CallingUser)
		case body.False:
			p.sayf("%s is off", state.name)
		}
	}
}

func seconds(samples int) string { return fmt.Sprintf("%.2f s", float64(samples)/wav.Rate) }
