// Package media carries a call's speech and floor control packets.
//
// Most hosts need only [NewRelay] and its [Config], to choose the address and the ports, and [Relay.Stats].
// A host with a media server of its own implements [Plane] and [Session], and checks them with package mediatest.
//
// Only the engine calls those. It opens a Session for each call. For each leg it reserves local ports,
// which go into its SDP, and connects the leg once the other side's [Description] is known. Floor
// packets come up as [Events] and go down by SendFloor. Speech never comes up: the engine states
// who may talk and who listens in a [Route], and hears only that a burst began or fell silent.
// [Format.Match] and [Description.Choose] are how the engine picks a codec.
package media

import (
	"errors"
	"net/netip"
	"time"
)

// Errors of a Plane, besides those of [Format.Match].
var (
	ErrNoPorts     = errors.New("media: no free ports")
	ErrUnreachable = errors.New("media: the leg's address cannot be reached")
	ErrClosed      = errors.New("media: closed")
)

// Plane carries the media of many calls.
type Plane interface {
	// Open starts a call's media, with no legs and nobody allowed to talk. The id names the call
	// in diagnostics.
	Open(id string, format Format, events Events) (Session, error)
}

// A CountingPlane is a Plane that counts its packets, as a Relay does. The engine reports its figures as metrics.
type CountingPlane interface {
	Plane
	Stats() Stats
}

// LegID names a leg within its session.
type LegID int

// Session is the media of one call. Its methods are safe for concurrent use, wait for no network,
// keep no slice that they are given, and never raise an event on the caller's stack.
type Session interface {
	// Reserve returns the local addresses for a leg whose SDP is not known yet. Legs may share
	// them. A leg that has addresses keeps them.
	Reserve(leg LegID, r Reservation) (Addresses, error)
	// Connect sets or changes the other side of a leg, reserved or not, and returns the local
	// addresses. If they differ from those returned before, the other side needs a new offer.
	// After an error the leg is as it was.
	Connect(leg LegID, peer Peer) (Addresses, error)
	// Remove forgets a leg, its place in the route and its buffered speech. Once it returns,
	// nothing more is sent to the leg or relayed from it.
	Remove(leg LegID)
	// Route replaces the route. Once it returns, no packet goes by the old one.
	Route(r Route)
	// SendFloor sends one floor control packet to each of the legs. The last few for a leg that is
	// only reserved, or whose address is still to be learnt, are sent once the address is known.
	SendFloor(legs []LegID, packet []byte)
	// Close ends the session and frees its ports. It may be called again.
	Close()
}

// Reservation says what is known of a leg before its SDP.
type Reservation struct {
	// Learn says that the leg seems to be behind a NAT, so that its addresses must be learnt from
	// its packets whatever its SDP says, until it changes host. Knowing so now saves a second offer.
	Learn bool
	// Local, if set, are the addresses that the leg had before a restart, to be taken again.
	Local Addresses
}

// Peer is the other side of a leg.
type Peer struct {
	Description Description `json:"description"`
	// PayloadType is the peer's number for the call's codec. Speech is sent to it with this
	// number, and taken from it with this number or the one in the call's Format.
	PayloadType uint8 `json:"pt"`
	// Source is where the leg's signalling came from. Addresses are learnt from this host alone.
	Source netip.Addr `json:"source,omitzero"`
	// Trusted lets the description name a host other than Source. Without it, nothing is sent to
	// such a host, and the leg's addresses are learnt.
	Trusted bool `json:"trusted,omitempty"`
	// BehindNAT says that the signalling from Source shows a NAT, so that the leg's addresses are
	// learnt even if the description names that host.
	BehindNAT bool `json:"behindNAT,omitempty"`
	// Learnt and Traits are what Events.Learnt and Events.Observed last reported before a restart.
	// They count on a leg's first Connect only.
	Learnt Addresses `json:"learnt,omitzero"`
	Traits Traits    `json:"traits,omitzero"`
}

// Traits are what a leg's packets have shown. By them it is known again when a NAT gives it new ports.
type Traits struct {
	Audio PortTraits `json:"audio,omitzero"`
	RTCP  PortTraits `json:"rtcp,omitzero"`
	Floor PortTraits `json:"floor,omitzero"`
}

func (t Traits) byKind() [kinds]PortTraits { return [kinds]PortTraits{t.Audio, t.RTCP, t.Floor} }

// PortTraits are the Traits of one port.
type PortTraits struct {
	// SSRCs are the last few that it has sent.
	SSRCs []uint32 `json:"ssrcs,omitempty"`
	// KeepAlive is the time between its STUN or empty keep-alives, if it sends them.
	KeepAlive time.Duration `json:"keepAlive,omitempty"`
}

// Route says who may talk and who listens. Each talker is heard by every listener but itself, under
// its own SSRCs, so a trunk to another server is a leg like any other. The zero Route carries nothing.
//
//	group call:  Route{Talkers: []Talker{{Leg: a}}, Everyone: true}
//	full duplex: Route{Talkers: []Talker{{Leg: a}, {Leg: b}}, Everyone: true}
//	ambient:     Route{Talkers: []Talker{{Leg: a}}, Listeners: []LegID{b}}
//
// Nothing at all, not even RTCP, is passed on from a leg that is not a talker.
type Route struct {
	Talkers   []Talker
	Listeners []LegID
	// Everyone makes a listener of each connected leg, also of those connected later.
	Everyone bool
	// Buffer keeps speech, up to MaxBuffered, instead of sending it. Under the next routes without
	// Buffer it is played to their listeners in order and at pace, whether or not its talker still
	// has the floor, and live speech follows it.
	Buffer bool
	// Discard drops the speech that is kept or still being played, so that an urgent talker is
	// heard at once.
	Discard bool
}

// MaxBuffered is the most speech that is kept under [Route.Buffer]. What comes later is dropped.
const MaxBuffered = 30 * time.Second

// Talker is a leg's permission to talk. A trunk may have several at once.
type Talker struct {
	Leg LegID
	// Burst comes back in events, so that a late one can be told from a current one. A talker with
	// the same Leg and Burst as in the last route carries on, and its silence is not timed afresh.
	Burst uint64
	// Silence is how long after the route, or after the last packet, Events.Silent is raised: timer
	// T1 of TS 24.380. Zero means never.
	Silence time.Duration
}

// Events is how a session reports. A Plane calls these from any goroutine with no lock held, so they
// may call the session's methods. One may still arrive just after Route, Remove or Close.
// The engine sets every field.
type Events struct {
	// Floor delivers one RTCP APP packet from a leg's floor address. The packet is valid only until
	// Floor returns.
	Floor func(leg LegID, packet []byte)
	// Started reports the first packet of a burst.
	Started func(leg LegID, burst uint64)
	// Silent reports a talker's silence, once for each silence.
	Silent func(leg LegID, burst uint64)
	// Unpermitted reports speech from a leg that may not talk, at most once a second for each leg.
	Unpermitted func(leg LegID)
	// Learnt reports the addresses learnt for a leg so far, for Peer.Learnt after a restart.
	Learnt func(leg LegID, remote Addresses)
	// Observed reports a leg's traits so far, for Peer.Traits after a restart. A Plane need not raise it.
	Observed func(leg LegID, traits Traits)
}
