// Package client is an MCPTT client (TS 24.379, TS 24.380) for the simulator and for real sockets.
//
// Every method may be called on any goroutine, and returns at once. What comes of it is reported
// as an Event:
//
//	c.Register()
//	c.Affiliate([]calls.ID{fire}) // waits its turn behind the REGISTER
//	...                           // a Response event for each
//	call, err := c.Call(client.CallOptions{Group: fire})
//	...                           // Established
//	call.Press(0)
//	call.Talk(client.Burst{Frames: frames, Release: true})
package client

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/ident"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	maxCalls   = 1024 // at once
	maxQueued  = 1024 // REGISTERs, PUBLISHes and SUBSCRIBEs that wait their turn
	maxBacklog = 4096 // packets and events that may wait before media packets are dropped
)

// ErrVanished is the error for a call by a client that has vanished.
var ErrVanished = errors.New("the client has vanished")

// A Client is one device of one user.
type Client struct {
	cfg      Config
	agent    *dialog.Agent
	link     *link
	random   *ident.Source
	csk      mikey.CSK
	events   *mailbox.Mailbox
	vanished atomic.Bool // set for good by Vanish, under mu, so that list adds no call after it

	server    atomic.Pointer[transport.Flow] // Config.Server, until SetServer
	policy    atomic.Pointer[Policy]         // Config.Policy, until SetPolicy
	mediaHost atomic.Pointer[netip.Addr]     // Config.MediaHost, until Move

	mu    sync.Mutex
	calls []*Call // under mu; each from its INVITE until its end

	box          *mailbox.Mailbox    // owns the rest
	token        body.Token          // Config.Token, until SetToken
	queue        []func(done func()) // each from inTurn until it calls done; only the first is under way
	registration registration
	publications []*publication // one for each topic that has ever been published
	locator      locator
}

// New starts a client. It sends nothing until it is told to.
func New(cfg Config) (*Client, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	random, err := ident.New(cfg.Random)
	if err != nil {
		return nil, err
	}
	c := &Client{cfg: cfg, random: random, token: cfg.Token}
	c.SetServer(cfg.Server)
	c.SetPolicy(cfg.Policy)
	c.mediaHost.Store(&cfg.MediaHost)
	c.link = &link{Network: cfg.Network, client: c}
	if cfg.ClientID == "" {
		c.cfg.ClientID = "urn:uuid:" + c.uuid()
	}
	if cfg.KnownBy == ByInstance && cfg.Instance == "" {
		c.cfg.Instance = "urn:uuid:" + c.uuid()
	}
	c.registration.callID = c.uuid()
	c.box = mailbox.New(cfg.Clock, c.panicked)
	c.events = mailbox.New(cfg.Clock, func(p mailbox.Panic) { panic(p.Value) }) // the owner's own fault

	if cfg.protected() {
		c.csk, err = mikey.NewCSK(c.random)
		if err != nil {
			return nil, err
		}
	}
	c.agent, err = dialog.New(dialog.Config{
		Network: c.link, Clock: cfg.Clock, Random: c.random,
		OnInvite: c.invited, OnRequest: c.message, Methods: []sip.RequestMethod{sip.MESSAGE},
		Admit: c.admit, OnPanic: c.panicked,
		SamePeer: func(_, next transport.Flow) bool { return c.isServer(next) },
	})
	if err != nil {
		return nil, err
	}
	cfg.Network.Serve(arrivals{c.link})
	return c, nil
}

// User returns the client's public identity.
func (c *Client) User() calls.ID { return c.cfg.User }

// Calls returns the calls that have not ended, oldest first.
func (c *Client) Calls() []*Call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.calls)
}

// SetPolicy says what to do with later invitations.
func (c *Client) SetPolicy(p Policy) { c.policy.Store(&p) }

// SetServer says where later requests outside a dialog go.
func (c *Client) SetServer(f transport.Flow) { c.server.Store(&f) }

// Vanish stops the client for good, without a word to anyone, and frees its media ports.
func (c *Client) Vanish() {
	c.mu.Lock()
	c.vanished.Store(true)
	open := c.calls
	c.calls = nil
	c.mu.Unlock()

	c.agent.Close()
	c.link.close()
	for _, call := range open {
		call.close()
	}
	c.box.Post(func() {
		c.stopRefreshing()
		for i := range c.locator.services {
			c.locator.services[i].stop()
		}
	})
}

// isServer goes by the host alone for a connection, whose source port is anyone's guess.
func (c *Client) isServer(f transport.Flow) bool {
	is := func(server netip.AddrPort) bool {
		return server == f.Remote || f.Protocol != transport.UDP && server.Addr() == f.Remote.Addr()
	}
	return is(c.server.Load().Remote) || is(c.cfg.Server.Remote) || slices.ContainsFunc(c.cfg.OtherServers, is)
}

// admit keeps strangers out: an invitation can open the microphone.
func (c *Client) admit(from transport.Flow, _ *sip.Request) (int, dialog.Content) {
	if c.isServer(from) {
		return 0, dialog.Content{}
	}
	return sip.StatusForbidden, dialog.Content{}
}

// post runs f in the client's mailbox.
func (c *Client) post(f func()) {
	c.box.Post(func() {
		if !c.vanished.Load() {
			f()
		}
	})
}

// inTurn starts a step once those before it have called done. The server must have seen a REGISTER
// before what follows it, and a PUBLISH needs the entity tag of the last (RFC 3903 4).
func (c *Client) inTurn(step func(done func())) { c.post(func() { c.enqueue(step) }) }

// enqueue is inTurn in the client's mailbox.
func (c *Client) enqueue(step func(done func())) {
	if len(c.queue) >= maxQueued {
		c.fail(nil, fmt.Errorf("%d requests are waiting already", maxQueued))
		return
	}
	c.queue = append(c.queue, step)
	if len(c.queue) == 1 {
		step(c.nextTurn)
	}
}

func (c *Client) nextTurn() {
	c.post(func() {
		c.queue = slices.Delete(c.queue, 0, 1)
		if len(c.queue) > 0 {
			c.queue[0](c.nextTurn)
		}
	})
}

func (c *Client) stamp(call *Call) Stamp { return Stamp{Time: c.cfg.Clock.Now(), Call: call} }

func (c *Client) emit(e Event) { c.events.Post(func() { c.deliver(e) }) }

func (c *Client) deliver(e Event) {
	if c.cfg.OnEvent != nil && !c.vanished.Load() {
		c.cfg.OnEvent(e)
	}
}

func (c *Client) fail(call *Call, err error) { c.emit(Failed{Stamp: c.stamp(call), Err: err}) }

func (c *Client) panicked(p mailbox.Panic) {
	c.fail(nil, fmt.Errorf("panic: %v\n%s", p.Value, p.Stack))
}

// uuid returns a random UUID (RFC 9562 5.4).
func (c *Client) uuid() string {
	var b [16]byte
	_, _ = c.random.Read(b[:]) // it never fails
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
