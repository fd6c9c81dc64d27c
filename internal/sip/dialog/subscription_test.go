package dialog_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// A topic is both a source and a watcher.
type topic struct {
	*leg
	version int
}

func (s *topic) Notification(full bool) dialog.Content {
	if s.version < 0 {
		panic("in a callback")
	}
	return sdp(fmt.Sprint(s.version, full))
}
func (s *topic) Notified(req *sip.Request) { s.note(string(req.Body())) }
func (s *topic) Ended(e dialog.Ending)     { s.note("ended", e.Cause) }

func (b *bench) subscribed(expires string) (*dialog.Notifier, *topic) {
	b.leg = &leg{}
	s := &topic{leg: b.leg}
	b.send("SUBSCRIBE", "", "o: conference;id=1", "Expires: "+expires)
	return must(b.requests[0].Subscribe(dialog.Grant{Max: time.Hour}, func(*dialog.Notifier) dialog.Source { return s })), s
}

func (b *bench) notified(want string) *sip.Request {
	b.t.Helper()
	req := b.expectRequest("NOTIFY")
	equal(b.t, header.Get(req, "Event"), "conference;id=1")
	equal(b.t, header.Get(req, "Subscription-State")+" "+string(req.Body()), want)
	return req
}

func TestNotifier(t *testing.T) {
	b := newBench(t)
	n, s := b.subscribed("4294967295")
	equal(t, header.Get(b.expect(200), "Expires"), "3600")
	first := b.notified("active;expires=3600 0 true")
	for s.version = range 3 {
		n.Changed()
		b.silence(0)
	}
	b.reply(first, 200, "")
	b.reply(b.notified("active;expires=3600 2 false"), 200, "")

	b.send("SUBSCRIBE", "", "Event: presence")
	b.expect(481)
	b.send("SUBSCRIBE", "", "Event: conference;id=1", "Expires: 60")
	b.expect(200)
	b.reply(b.notified("active;expires=60 2 true"), 200, "")
	b.silence(time.Minute)
	b.notified("terminated;reason=timeout 2 false")
	b.heard("ended expired")
}

func TestNotifierEnds(t *testing.T) {
	for name, tc := range map[string]struct {
		act         func(*bench, *dialog.Notifier, *topic)
		last, heard string
	}{
		"owner": {func(_ *bench, n *dialog.Notifier, _ *topic) { n.End("noresource") }, "terminated;reason=noresource 0 false", "ended local"},
		"subscriber": {func(b *bench, _ *dialog.Notifier, _ *topic) {
			b.send("SUBSCRIBE", "", "Event: conference;id=1", "Expires: 0")
			b.expect(200)
		}, "terminated;reason=timeout 0 true", "ended remote"},
		"481": {func(b *bench, n *dialog.Notifier, _ *topic) {
			n.Changed()
			b.reply(b.expectRequest("NOTIFY"), 481, "")
		}, "", "ended gone"},
		"timeout": {func(b *bench, n *dialog.Notifier, _ *topic) { n.Changed(); b.skip(32 * time.Second) }, "", "ended gone"},
		"panic": {func(b *bench, n *dialog.Notifier, s *topic) {
			s.version, b.panics = -1, -1
			n.Changed()
		}, "terminated;reason=probation ", "ended panic"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			n, s := b.subscribed("600")
			b.expect(200)
			b.serve("NOTIFY")
			if tc.act(b, n, s); tc.last != "" {
				b.notified(tc.last)
			}
			b.heard(tc.heard)
		})
	}
}

func TestFetch(t *testing.T) {
	b := newBench(t)
	b.subscribed("0")
	b.expect(200)
	b.notified("terminated;reason=timeout 0 true")
	b.heard("ended remote")
}

func (b *bench) watch() (*dialog.Subscription, *sip.Request) {
	b.leg = &leg{}
	s := must(b.agent.Subscribe(b.request(), "presence", time.Hour, &topic{leg: b.leg}))
	req := b.expectRequest("SUBSCRIBE")
	b.callID, b.remote = header.Get(req, "Call-ID"), header.Get(req, "From")
	return s, req
}

func TestSubscriber(t *testing.T) {
	b := newBench(t)
	s, first := b.watch()
	b.send("NOTIFY", "early", "Event: presence", "Subscription-State: active;expires=600")
	b.expect(200)
	b.reply(first, 200, "", "Expires: 600")
	b.silence(5 * time.Minute)
	refresh := b.expectRequest("SUBSCRIBE")
	equal(t, refresh.Recipient.Host, "127.0.0.9")
	b.reply(refresh, 500, "")
	b.silence(150 * time.Second)
	b.serve("SUBSCRIBE", "Expires: 600")
	s.End()
	equal(t, header.Get(b.serve("SUBSCRIBE"), "Expires"), "0")
	b.send("NOTIFY", "last", "Event: presence", "Subscription-State: terminated")
	b.expect(200)
	b.heard("early, last, ended local")
}

func TestSubscriberEnds(t *testing.T) {
	b := newBench(t)
	_, req := b.watch()
	b.reply(req, 403, "")
	b.heard("ended refused")

	_, req = b.watch()
	b.reply(req, 200, "", "Expires: 600")
	b.silence(32 * time.Second)
	b.heard("ended expired") // no NOTIFY came

	_, req = b.watch()
	b.reply(req, 200, "", "Expires: 600")
	b.send("NOTIFY", "last", "Event: presence", "Subscription-State: terminated;reason=noresource")
	b.heard("last, ended remote")
}
