// Package dialog is a SIP user agent core: INVITE dialogs, subscriptions, and requests outside both.
// It knows nothing of MCPTT, and treats bodies as opaque.
//
// Each dialog and each subscription has a mailbox. Its callbacks run there in order and never inside
// one another, so they need no lock, and one that blocks holds up nothing else. A method is called
// in that mailbox, unless its comment says "any goroutine". All methods of Agent are for any goroutine.
//
// A peer is known by its flow, unless the owner names it as a [Device].
package dialog

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/base/ident"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// The timers of RFC 3261 17.1.1.1.
const (
	t1                 = 500 * time.Millisecond
	t2                 = 4 * time.Second
	t4                 = 5 * time.Second
	transactionTimeout = 64 * t1
)

// Limits that are not configured.
const (
	maxBacklog       = 64               // messages from a peer that wait in one mailbox
	maxQueued        = 16               // our requests, or reliable responses, that wait in one dialog
	maxForks         = 16               // early dialogs, and answers, of one INVITE
	maxRoutes        = 32               // entries of a route set
	maxSent          = 1 << 16          // our requests outside a dialog that await a response
	maxSubscriptions = 200_000          // held and served; the next is refused as one past MaxDialogs is
	answerTimeout    = 10 * time.Minute // until an INVITE that the owner leaves unanswered gets 480
)

// Errors that callers can act on.
var (
	ErrClosed = errors.New("the user agent is closed")
	ErrLimit  = errors.New("limit reached")
	ErrEnded  = errors.New("the dialog has ended")
)

// Config sets up an Agent. Network, Clock and Random are required.
type Config struct {
	Network transport.Network
	Clock   clock.Clock
	// Random seeds tags, Call-IDs and retry times. It is read once.
	Random io.Reader

	// OnInvite gets each new INVITE, in the mailbox of its dialog, and returns the dialog's handler.
	// It calls Accept or Reject, then or later. Without it, an INVITE gets 405.
	OnInvite func(d *Dialog, invite *sip.Request) Handler
	// OnRequest gets the requests outside a dialog that Methods names, off the reading goroutine,
	// and one at a time for a flow and Call-ID. A sender's requests also wait for its REGISTER: see lane.
	OnRequest func(*Incoming)
	Methods   []sip.RequestMethod
	// Admit may refuse a new request outside a dialog before any state is made; status 0 admits it.
	// It may run on the reading goroutine, so it must be quick.
	Admit func(from transport.Flow, req *sip.Request) (status int, c Content)
	// Trusted marks the flows of trusted peers. A dialog follows a request that comes on one, and
	// outlives the end of its connection.
	Trusted func(transport.Flow) bool
	// SamePeer lets a dialog on the old flow follow a request that came on the next one.
	SamePeer func(old, next transport.Flow) bool
	// OnPanic is told of a panic in a callback, which ends only that dialog or request.
	OnPanic func(mailbox.Panic)

	// Supported lists the owner's option tags. The agent adds timer and 100rel.
	Supported []string
	// Accept lists the body types for the answer to OPTIONS.
	Accept []string

	RingTimeout    time.Duration // until our unanswered INVITE is cancelled; 60 s
	SessionExpires time.Duration // the session interval that we ask for; 30 min

	// Past these, a request gets 500 with Retry-After, and a method returns ErrLimit.
	MaxDialogs  int // 200,000
	MaxRequests int // outside a dialog, that await the owner's response; 8,192
}

// An Agent is a user agent on one network.
type Agent struct {
	cfg       Config
	methods   []sip.RequestMethod
	options   []string
	allow     sip.Header
	supported sip.Header
	closed    atomic.Bool // set by Close, for good
	random    *ident.Source

	devicesMu sync.Mutex // guards devices; no other lock is taken under it
	devices   map[Device]deviceState

	mu        sync.Mutex                         // guards the rest
	serial    uint64                             // of the newest usage; it orders those that lose a connection
	usages    map[usageID]*usage                 // from open until remove
	connected map[connection]map[*usage]struct{} // the usages on TCP or TLS; Move files one anew
	invites   map[inviteID][]*Dialog             // those that a device has opened, from SetDevice until finish
	lanes     map[laneID]*lane                   // from enterLane until the last request has had its turn
	timers    map[*Timer]struct{}                // from after until it fires or is stopped; one that is absent does not run
	recent    recent                             // the requests outside a dialog, until they expire
	counts    Counts                             // but for Timers, which Counts fills in
}

// Counts are what an agent holds. All are zero when everything is over.
type Counts struct {
	Dialogs       int // with those that have ended and still await the answer to a BYE or CANCEL
	Subscriptions int
	Requests      int // received outside a dialog, and not yet answered
	Sent          int // sent outside a dialog, and not yet answered
	Timers        int
}

// New returns an agent. It does not call Network.Serve: the owner does, with the agent or a wrapper.
func New(cfg Config) (*Agent, error) {
	if cfg.Network == nil || cfg.Clock == nil || cfg.Random == nil {
		return nil, errors.New("a user agent needs a network, a clock and a random source")
	}
	random, err := ident.New(cfg.Random)
	if err != nil {
		return nil, err
	}
	cfg.RingTimeout = cmp.Or(cfg.RingTimeout, time.Minute)
	cfg.SessionExpires = max(cmp.Or(cfg.SessionExpires, 30*time.Minute), leastMinSE)
	cfg.MaxDialogs = cmp.Or(cfg.MaxDialogs, 200_000)
	cfg.MaxRequests = cmp.Or(cfg.MaxRequests, 8192)
	if cfg.OnRequest == nil {
		cfg.Methods = nil
	}
	a := &Agent{
		cfg:       cfg,
		methods:   slices.Concat(dialogMethods, cfg.Methods),
		options:   slices.Concat([]string{"timer", "100rel"}, cfg.Supported),
		random:    random,
		usages:    map[usageID]*usage{},
		connected: map[connection]map[*usage]struct{}{},
		devices:   map[Device]deviceState{},
		invites:   map[inviteID][]*Dialog{},
		lanes:     map[laneID]*lane{},
		timers:    map[*Timer]struct{}{},
	}
	names := make([]string, len(a.methods))
	for i, m := range a.methods {
		names[i] = string(m)
	}
	a.allow = sip.NewHeader("Allow", strings.Join(names, ", "))
	a.supported = sip.NewHeader("Supported", strings.Join(a.options, ", "))
	return a, nil
}

// Counts returns what the agent holds now.
func (a *Agent) Counts() Counts {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed.Load() {
		return Counts{}
	}
	c := a.counts
	c.Timers = len(a.timers)
	return c
}

// Close stops the agent as a crash would: timers stop, nothing more is sent and no callback starts.
func (a *Agent) Close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed.Store(true)
	for t := range a.timers {
		t.cancel()
	}
	clear(a.timers)
	clear(a.usages)
	clear(a.invites)
	clear(a.connected)
}

func (a *Agent) newTag() string    { return a.random.Hex(8) }
func (a *Agent) newCallID() string { return a.random.Hex(16) }

// between returns a random number from low to high, both included.
func (a *Agent) between(low, high int) int {
	return low + int(a.random.Uint64()%uint64(high-low+1))
}

func (a *Agent) trusts(f transport.Flow) bool { return a.cfg.Trusted != nil && a.cfg.Trusted(f) }

func (a *Agent) report(p mailbox.Panic) {
	if a.cfg.OnPanic != nil {
		a.cfg.OnPanic(p)
	}
}

// whileOpen wraps work for a mailbox, so that it is dropped after Close.
func (a *Agent) whileOpen(f func()) func() {
	return func() {
		if !a.closed.Load() {
			f()
		}
	}
}

// A Timer runs a function in a mailbox.
type Timer struct {
	agent  *Agent
	cancel func() bool
}

func (a *Agent) after(box *mailbox.Mailbox, d time.Duration, f func()) *Timer {
	t := &Timer{agent: a}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed.Load() {
		return nil
	}
	a.timers[t] = struct{}{}
	t.cancel = a.cfg.Clock.AfterFunc(d, func() {
		box.Post(func() {
			if pending := t.forget(); pending {
				f()
			}
		})
	})
	return t
}

// Stop is final when it is called in the timer's mailbox. A nil Timer is stopped already.
func (t *Timer) Stop() {
	if t != nil {
		t.forget()
		t.cancel()
	}
}

func (t *Timer) forget() (pending bool) {
	t.agent.mu.Lock()
	defer t.agent.mu.Unlock()
	_, pending = t.agent.timers[t]
	delete(t.agent.timers, t)
	return pending
}
