// Package phone is the soft client as people use it: it signs in, takes part in one call or locates
// other users, and says what happens. A WAV file is its microphone, and another its loudspeaker.
// [Run] does all that its [Options] ask for.
package phone

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/format/wav"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/media"
)

const (
	answerTime  = 15 * time.Second // for the server to answer anything but a call
	goodbyeTime = 2 * time.Second  // for it to answer a BYE or a deregistration
	maxEvents   = 4096             // that wait for the output; later ones are dropped
)

// ErrRefused marks the errors in which the server said no.
var ErrRefused = errors.New("refused")

// Options say what the phone does. With neither Call nor Locate, it waits to be called.
type Options struct {
	Dialer client.Dialer
	Client client.Config
	Groups []calls.ID      // to affiliate to
	At     *location.Point // reported to whoever may ask

	Call   *client.CallOptions
	Locate []calls.ID
	Wait   time.Duration // for a call to be up; zero is for ever
	// Stay is the time from the start of the call to hanging up. With zero, a caller hangs up when it
	// has said its Speech, and anyone else stays to the end.
	Stay time.Duration

	Speech   []int16
	Priority uint8 // of floor requests
	// Button presses and releases in turn, and hangs up when it is closed. Without it, the phone
	// says its Speech once, as soon as it can.
	Button <-chan struct{}

	Out io.Writer
}

// A phone is a client with its one call. Only the goroutine of Run changes it.
type phone struct {
	Options
	conn   *client.Conn
	events chan client.Event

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

// Run returns what the phone heard, also after an error. The end of ctx hangs up, and is no error.
func Run(ctx context.Context, o Options) (heard []int16, err error) {
	p := &phone{Options: o, events: make(chan client.Event, maxEvents)}
	o.Client.Policy = client.Silent // phone.invited decides
	o.Client.Reconnect = true
	o.Client.Media = client.MediaOptions{
		Codecs: []media.Codec{client.PCMA, client.PCMU}, Floor: media.FloorParams{Queueing: true, Priority: o.Priority},
	}
	o.Client.OnEvent = func(e client.Event) {
		select {
		case p.events <- e:
		default:
		}
	}
	p.conn, err = client.Dial(o.Dialer, o.Client)
	if err != nil {
		return nil, err
	}
	defer p.conn.Close()
	if o.At != nil {
		if err := p.conn.SetLocation(*o.At); err != nil {
			return nil, err
		}
	}
	heard, err = p.run(ctx)
	if errors.Is(err, context.Canceled) {
		err = nil
	}
	return heard, err
}

func (p *phone) run(ctx context.Context) ([]int16, error) {
	p.conn.Register()
	if err := p.accepted(ctx, client.ForRegistration); err != nil {
		return nil, err
	}
	defer p.deregister()
	p.conn.PublishSettings(body.Automatic)
	if err := p.accepted(ctx, client.ForSettings); err != nil {
		return nil, err
	}
	p.sayf("registered as %s", p.conn.User())
	if err := p.affiliate(ctx); err != nil {
		return nil, err
	}
	if len(p.Locate) > 0 {
		return nil, p.locate(ctx)
	}
	err := p.converse(ctx)
	if p.law == "" {
		return nil, err
	}
	return p.law.Decode(p.heard), err
}

func (p *phone) deregister() {
	p.conn.Deregister()
	p.linger(func(e client.Event) bool {
		r, ok := e.(client.Response)
		return ok && r.Purpose == client.ForRegistration
	})
}

// linger gives the server a moment to answer a last request.
func (p *phone) linger(answered func(client.Event) bool) {
	timeout := time.After(goodbyeTime)
	for {
		select {
		case e := <-p.events:
			if answered(e) {
				return
			}
		case <-timeout:
			return
		}
	}
}

// await passes events to done until it has had enough. A call may begin meanwhile.
func (p *phone) await(ctx context.Context, what string, done func(client.Event) (bool, error)) error {
	timeout := time.After(answerTime)
	for {
		select {
		case e := <-p.events:
			ok, err := done(e)
			if ok || err != nil {
				return err
			}
			p.handle(e)
		case <-timeout:
			return fmt.Errorf("%s: no answer within %v", what, answerTime)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (p *phone) accepted(ctx context.Context, purpose client.Purpose) error {
	return p.await(ctx, string(purpose), func(e client.Event) (bool, error) {
		if r, ok := e.(client.Response); ok && r.Purpose == purpose {
			return true, refusal(r)
		}
		return false, nil
	})
}

// affiliate reads the outcome from a NOTIFY, as a 200 to the PUBLISH promises nothing (TS 24.379 9.2.1.2).
func (p *phone) affiliate(ctx context.Context) error {
	if len(p.Groups) == 0 {
		return nil
	}
	p.conn.Affiliate(p.Groups)
	if err := p.accepted(ctx, client.ForAffiliation); err != nil {
		return err
	}
	defer p.conn.SubscribeAffiliations().End()
	return p.await(ctx, "affiliation", func(e client.Event) (bool, error) {
		switch e := e.(type) {
		case client.Response:
			if e.Purpose == client.ForSubscription {
				return true, refusal(e)
			}
		case client.Notified:
			if e.Presence != nil {
				return true, p.checkAffiliated(*e.Presence)
			}
		}
		return false, nil
	})
}

func (p *phone) checkAffiliated(presence body.Presence) error {
	var have []calls.ID
	for _, tuple := range presence.Tuples {
		for _, a := range tuple.Affiliations {
			have = append(have, a.Group)
		}
	}
	for _, group := range p.Groups {
		if !slices.Contains(have, group) {
			return fmt.Errorf("affiliation %w: %s is not a group that %s is a member of", ErrRefused, group, p.conn.User())
		}
		p.sayf("affiliated to %s", group)
	}
	return nil
}

func (p *phone) locate(ctx context.Context) error {
	missing := slices.Clone(p.Locate)
	p.conn.RequestLocation(body.MCPTT, p.Locate, location.Request{Refresh: true})
	err := p.await(ctx, "location", func(e client.Event) (bool, error) {
		if r, ok := e.(client.Response); ok && r.Purpose == client.ForLocation {
			return false, refusal(r)
		}
		if m, ok := e.(client.Message); ok && m.Location.Report != nil {
			report := m.Location.Report
			if at, ok := report.Point(); ok {
				p.sayf("%s is at %s", report.ReportingURI, at.Degrees())
			} else {
				p.sayf("%s gave no coordinates", report.ReportingURI)
			}
			missing = slices.DeleteFunc(missing, func(id calls.ID) bool { return id == report.ReportingURI })
		}
		return len(missing) == 0, nil
	})
	if err != nil && !errors.Is(err, ErrRefused) {
		return fmt.Errorf("%w from %s", err, missing)
	}
	return err
}

// sayf writes one line. What the server sent cannot steer the terminal.
func (p *phone) sayf(format string, args ...any) {
	fmt.Fprintln(p.Out, printable(fmt.Sprintf(format, args...)))
}

func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

// refusal returns the error that a final response stands for, if any.
func refusal(r client.Response) error {
	if r.OK() {
		return nil
	}
	status := fmt.Sprintf("%d %s", r.Status, transport.Reason(r.Status))
	if _, text, ok := strings.Cut(r.Header("Warning"), `"`); ok {
		status += ": " + printable(strings.TrimSuffix(text, `"`))
	}
	// The transport makes up these two when there is no answer, and when it cannot send.
	if r.Status == sip.StatusRequestTimeout || r.Status == sip.StatusServiceUnavailable {
		return fmt.Errorf("%s failed: %s; check the server's address and, for TLS, its certificate", r.Purpose, status)
	}
	return fmt.Errorf("%s %w: %s", r.Purpose, ErrRefused, status)
}
