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

// A conversation is the phone's one call.
type conversation struct {
	*phone
	call    *client.Call     // set when it is made or answered
	ambient body.AmbientType // set with call; empty in other calls
	law     wav.Law          // set when the call is up
	heard   []byte           // G.711, which grows up to maxSamples
	news    string           // the last line about the floor, as the server repeats itself; cleared by a press

	giveUp  <-chan time.Time // runs for Wait, and is cleared when the call is up
	leave   <-chan time.Time // runs for Stay from then
	release <-chan time.Time // runs for tail from the end of a burst, and is cleared by a press
	said    bool             // the last burst was sent whole
	over    bool             // set by hanging up or by the end of the call, and ends converse
	err     error            // what converse returns; the end of a call leaves a refusal in place
}

func (c *conversation) converse(ctx context.Context) error {
	switch {
	case c.call != nil: // one came while we signed in
	case c.Call == nil:
		c.sayf("waiting for a call")
	default:
		call, err := c.conn.Call(*c.Call)
		if err != nil {
			return err
		}
		c.call, c.ambient = call, c.Call.Ambient
		if c.Call.Group != "" {
			c.sayf("calling %s", c.Call.Group)
		} else {
			c.sayf("calling %s", c.Call.Users[0])
		}
	}
	if c.Wait > 0 && c.law == "" {
		c.giveUp = time.After(c.Wait)
	}
	for !c.over {
		select {
		case e := <-c.events:
			c.handle(e)
		case _, open := <-c.Button:
			if open {
				c.toggle()
			} else {
				c.hangUp(nil)
			}
		case <-c.release:
			c.finishSpeech()
		case <-c.leave:
			c.hangUp(nil)
		case <-c.giveUp:
			c.hangUp(fmt.Errorf("no call within %v", c.Wait))
		case <-ctx.Done():
			c.hangUp(nil)
		}
	}
	if len(c.heard) > 0 {
		c.sayf("heard %s of speech", seconds(len(c.heard)))
	}
	return c.err
}

func (c *conversation) hangUp(err error) {
	c.over, c.err = true, err
	if c.call == nil {
		return
	}
	c.call.HangUp()
	c.linger(func(e client.Event) bool { _, ok := e.(client.HungUp); return ok })
	c.sayf("hung up")
}

func (c *conversation) handle(event client.Event) {
	switch e := event.(type) {
	case client.Invited:
		c.invited(e)
	case client.Failed:
		c.sayf("warning: %v", e.Err)
	case client.Message:
		c.showPriority(e.Info)
	}
	if c.call == nil || event.Origin().Call != c.call {
		return
	}
	switch e := event.(type) {
	case client.Response:
		if e.Purpose == client.ForCall && e.Status >= sip.StatusOK {
			c.err = refusal(e)
		}
	case client.Established:
		c.established(e)
	case client.Modified:
		c.showPriority(e.Info)
	case client.Floor:
		c.showFloor(e)
	case client.Speech:
		if len(c.heard)+len(e.Payload) <= maxSamples { // it may overtake the answer that names its codec
			c.heard = append(c.heard, e.Payload...)
		}
	case client.Talked:
		c.talked(e)
	case client.Ended:
		c.ended(e)
	}
}

func (c *conversation) invited(e client.Invited) {
	if c.call != nil || c.Call != nil || len(c.Locate) > 0 {
		e.Call.Decline(sip.StatusBusyHere)
		return
	}
	c.call, c.ambient = e.Call, e.Info.AmbientType
	c.sayf("%s call from %s to %s", e.Call.Type(), e.Info.CallingUser, cmp.Or(e.Call.Group(), c.conn.User()))
	c.showPriority(e.Info)
	c.call.Answer()
}

func (c *conversation) established(e client.Established) {
	c.law, _ = wav.LawOf(e.Codec.Name) // we take nothing else
	c.giveUp = nil
	c.sayf("in the call, with %s", e.Codec.Name)
	if c.Stay > 0 {
		c.leave = time.After(c.Stay)
	}
	switch {
	case c.Button != nil:
		c.sayf("Enter presses and releases; Ctrl-C hangs up")
	case c.speaksUnasked():
		c.speak()
	}
}

func (c *conversation) speaksUnasked() bool {
	listens := c.ambient != "" && (c.ambient == body.RemoteInit) == (c.Call != nil)
	return c.Button == nil && len(c.Speech) > 0 && !listens
}

func (c *conversation) toggle() {
	if c.law == "" {
		c.sayf("there is no call yet")
		return
	}
	switch c.call.FloorState() {
	case client.HasPermission, client.PendingRequest, client.Queued:
		c.call.Release()
	default:
		c.speak()
	}
}

// speak says the speech or, with none, holds a tone.
func (c *conversation) speak() {
	burst := client.Burst{Frames: c.law.Frames(c.Speech)}
	if len(c.Speech) == 0 {
		tone := c.law.Frames(wav.Tone(440, time.Second))
		burst.Source = func(n int) []byte { return tone[n%len(tone)] }
	}
	if c.ambient == "" { // whoever is listened to gets the floor unasked
		c.call.Press(c.Priority)
	}
	c.news = ""
	c.release = nil
	c.call.Talk(burst)
}

func (c *conversation) talked(e client.Talked) {
	if e.Frames > 0 {
		c.sayf("sent %s of speech", seconds(e.Frames*wav.FrameSize))
	}
	c.said = e.Complete
	c.release = time.After(tail)
}

func (c *conversation) finishSpeech() {
	if c.ambient == "" {
		c.call.Release()
	}
	switch {
	case !c.speaksUnasked():
	case !c.said:
		c.hangUp(fmt.Errorf("speech %w: %s", ErrRefused, cmp.Or(c.news, "the floor was not granted")))
	case c.Call != nil && c.Stay == 0:
		c.hangUp(nil)
	}
}

func (c *conversation) ended(e client.Ended) {
	c.over = true
	switch {
	case c.err != nil:
	case c.law == "":
		c.err = fmt.Errorf("the call ended before it was up (%s)", e.Cause)
	case e.Cause != dialog.Remote:
		c.err = fmt.Errorf("the call was lost (%s)", e.Cause)
	case c.Call != nil && c.speaksUnasked() && !c.said:
		c.err = errors.New("the call ended before all the speech was sent")
	case e.Info.ReleaseReason != "":
		c.sayf("call ended: %s", e.Info.ReleaseReason)
	default:
		c.sayf("call ended")
	}
}

func (c *conversation) showFloor(e client.Floor) {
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
	if line != "" && line != c.news && !e.Stray {
		c.news = printable(line)
		c.sayf("%s", line)
	}
}

func because(r *floor.Reject) string {
	if r == nil {
		return ""
	}
	return fmt.Sprintf(", cause %d %s", r.Cause, r.Phrase)
}

func (c *conversation) showPriority(info body.Info) {
	for _, state := range []struct {
		name string
		body.Indication
	}{{"EMERGENCY", info.Emergency}, {"IMMINENT PERIL", info.ImminentPeril}, {"ALERT", info.Alert}} {
		switch state.Indication {
		case body.True:
			c.sayf("%s, raised by %s", state.name, info.CallingUser)
		case body.False:
			c.sayf("%s is off", state.name)
		}
	}
}

func seconds(samples int) string { return fmt.Sprintf("%.2f s", float64(samples)/wav.Rate) }
