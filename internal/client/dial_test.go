package client

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// TestDial has a server send the client's INVITE back down its flow, so that the client talks to itself.
func TestDial(t *testing.T) {
	certified := httptest.NewTLSServer(nil) // for its certificate, which names the loopback addresses
	certified.Close()
	trust := &tls.Config{RootCAs: certified.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}

	for _, c := range []struct {
		protocol      transport.Protocol
		server, local string
	}{{transport.UDP, "127.0.0.1:0", ""}, {transport.TCP, "127.0.0.1:0", ""}, {transport.TLS, "127.0.0.1:0", "127.0.0.1:0"}, {transport.UDP, "[::1]:0", ""}} {
		t.Run(string(c.protocol)+" "+c.server, func(t *testing.T) {
			stack, err := transport.Listen(transport.Config{
				Listeners: []transport.Listener{{Protocol: c.protocol, Addr: netip.MustParseAddrPort(c.server)}},
				ServerTLS: &tls.Config{Certificates: certified.TLS.Certificates},
			})
			if err != nil && c.server[0] == '[' {
				t.Skip("no IPv6 here:", err)
			}
			defer must(stack, err).Close()
			defer mirror(stack).Close()

			var inbox Inbox
			local, _ := netip.ParseAddrPort(c.local)
			conn := must(Dial(Dialer{Protocol: c.protocol, Server: stack.Listeners()[0].Addr, Local: local, TLS: trust}, Config{User: alice, OnEvent: inbox.Put}))
			defer conn.Close()
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
			defer cancel()

			call := must(conn.Call(CallOptions{Group: fire, Media: &MediaOptions{NoFloor: true}}))
			call.Talk(Burst{Frames: frames(3), Interval: time.Millisecond})
			heard := must(Wait(ctx, &inbox, func(s Speech) bool { return s.Payload[0] == 2 }))
			if heard.SSRC != call.SSRC() || heard.Call == call {
				t.Errorf("heard %+v", heard)
			}
			call.HangUp()
			if !must(Wait[HungUp](ctx, &inbox, nil)).Answered {
				t.Error("the BYE had no answer")
			}
			cancel()
			if _, err := Wait[Message](ctx, &inbox, nil); !errors.Is(err, context.Canceled) {
				t.Errorf("waiting for nothing: %v", err)
			}
		})
	}
}

func mirror(stack *transport.Stack) (agent *dialog.Agent) {
	agent = must(dialog.New(dialog.Config{
		Network: stack, Clock: clock.Real{}, Random: rand.Reader,
		OnInvite: func(d *dialog.Dialog, invite *sip.Request) dialog.Handler {
			back := dialog.Request{Flow: d.Flow(), URI: string(alice), Content: copied(invite)}
			back.From.URI = string(bob)
			must(agent.Invite(back, func(*dialog.Dialog) dialog.Handler { return reflection{caller: d} }))
			return dialog.Defaults{}
		},
	}))
	stack.Serve(agent)
	return agent
}

func copied(m SIPMessage) dialog.Content {
	return dialog.Content{Type: Read(m).Header("Content-Type"), Body: m.Body()}
}

type reflection struct {
	dialog.Defaults
	caller *dialog.Dialog
}

func (r reflection) Answered(res *sip.Response) {
	r.caller.Post(func() { r.caller.Accept(copied(res)) })
}
