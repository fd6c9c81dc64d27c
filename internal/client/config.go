package client

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/media"
)

// Config describes a client. User is required. So are the fields from Network on, which Dial fills in.
type Config struct {
	User       calls.ID // the public identity
	ClientID   string   // by default, a random UUID URN
	Identities Identities
	// OnEvent gets one event at a time, in order. It may call any method, and must not block.
	OnEvent func(Event)

	// Peer makes the client a trusted peer's participating function. It asserts User, or the user
	// that a Tweak names, to the controlling identities, and takes requests for anyone.
	Peer bool

	Token              body.Token
	AuthoriseByPublish bool          // the token goes with the settings, and not with REGISTER
	Expires            time.Duration // asked for the registration; 1 h

	KnownBy     Key    // what a REGISTER names the device by
	Instance    string // for ByInstance; by default, a random UUID URN
	BareRefresh bool   // a REGISTER has no body while the last one was accepted

	// Reconnect keeps calls and subscriptions when the connection to the server closes. A client that
	// has registered then connects and registers again by itself. Without it, they end.
	Reconnect bool
	// LargeByTCP sends a request of more than 1,300 bytes by TCP, though the server's flow is UDP
	// (RFC 3261 18.1.1). A REGISTER stays on UDP.
	LargeByTCP bool
	// NoReinvite leaves it to the server to ask for the new media address after Move.
	NoReinvite bool

	// Protection is applied to all XML that is sent, and demanded of all that comes. It needs Keys.
	Protection protect.Protection
	Keys       *mikey.Keys

	Policy Policy
	Media  MediaOptions // for calls that give none

	// OtherServers are the other nodes of a cluster. They may send requests, and a dialog follows
	// one that does. Requests from anywhere else are refused.
	OtherServers []netip.AddrPort

	Network   transport.Network // New calls its Serve
	Server    transport.Flow
	UDP       udp.Network
	MediaHost netip.Addr // where media ports are bound, until Move
	Clock     clock.Clock
	Random    io.Reader
}

// A Key is what a REGISTER names its device by.
type Key string

// The keys. With the zero Key, the client ID goes only beside a token or a CSK.
const (
	ByClientID Key = "client-id" // in the info body
	ByInstance Key = "instance"  // +sip.instance in the Contact (RFC 5626 4.1)
	ByCallID   Key = "call-id"   // by nothing else
)

// Identities are the server's public service identities. By default they are mcptt, mcptt-group,
// mcptt-private, mcptt-ambient and mcdata, in the user's domain.
type Identities struct {
	Participating, Group, Private, Ambient, MCData calls.ID
}

// A Policy says what a client does when it is invited.
type Policy string

// The policies. All but Silent answer an ambient call at once.
const (
	AnswerAtOnce Policy = ""
	Ring         Policy = "ring"     // send 180, and wait to be told
	AsAsked      Policy = "as asked" // answer if Answer-Mode or Priv-Answer-Mode is Auto, or else ring
	Silent       Policy = "silent"   // send nothing, and wait to be told
)

// Answers reports whether the policy has an invitation answered at once (RFC 5373).
func (p Policy) Answers(invitation Received) bool {
	auto := func(name string) bool {
		mode, _ := header.Cut(invitation.Header(name))
		return strings.EqualFold(mode, "Auto")
	}
	asked := auto("Priv-Answer-Mode") || auto("Answer-Mode")
	return p != Silent && (p == AnswerAtOnce || invitation.Ambient() || p == AsAsked && asked)
}

// MediaOptions shape a call's SDP and its floor participant. The zero value takes AMR-WB, PCMA and
// PCMU, and has a floor line that negotiates nothing.
type MediaOptions struct {
	Codecs []media.Codec
	// Floor is offered as it is. An answer has its Queueing and Priority, as far as they were offered.
	Floor   media.FloorParams
	NoFloor bool   // no floor line: full duplex
	Secure  bool   // offer RTP/SAVP; an answer follows the offer. Payloads are sent as they are given.
	KeyMgmt string // the value of a=key-mgmt

	// Advertise replaces the true host in the SDP, as for a client behind a NAT. The ports are false too.
	Advertise netip.Addr
	// KeepAlive is the time between keep-alives on both ports: 15 s with Advertise, or else none.
	// Less than zero sends none.
	KeepAlive time.Duration
	// KeepAliveAtAck sends one more when our answer is acknowledged, since the first may have overtaken that answer.
	KeepAliveAtAck bool

	IgnoreRevoke bool // keep talking after Floor Revoke
}

// The codecs that a client takes by default.
var (
	AMRWB = media.Codec{PayloadType: 97, Name: "AMR-WB", ClockRate: 16000}
	PCMA  = media.Codec{PayloadType: 8, Name: "PCMA", ClockRate: 8000}
	PCMU  = media.Codec{PayloadType: 0, Name: "PCMU", ClockRate: 8000}
)

var defaultCodecs = []media.Codec{AMRWB, PCMA, PCMU}

func (cfg *Config) protected() bool { return cfg.Protection != protect.Protection{} }

func (cfg *Config) domain() string {
	user := string(cfg.User)
	return user[strings.LastIndexByte(user, '@')+1:]
}

// complete checks the configuration, and fills in its defaults.
func (cfg *Config) complete() (err error) {
	cfg.User, err = calls.ParseID(string(cfg.User))
	if err != nil {
		return fmt.Errorf("user: %w", err)
	}
	switch {
	case !strings.Contains(string(cfg.User), "@"):
		return fmt.Errorf("user: %s has no domain", cfg.User)
	case cfg.Network == nil || cfg.UDP == nil || cfg.Clock == nil || cfg.Random == nil:
		return errors.New("a client needs Network, UDP, Clock and Random")
	case !cfg.Server.Remote.IsValid() || !cfg.MediaHost.IsValid():
		return errors.New("a client needs the server's address and a media host")
	case cfg.protected() && cfg.Keys == nil:
		return errors.New("XML protection needs the user's keys")
	}
	ids := &cfg.Identities
	named := func(user string) calls.ID { return calls.ID("sip:" + user + "@" + cfg.domain()) }
	ids.Participating = cmp.Or(ids.Participating, named("mcptt"))
	ids.Group = cmp.Or(ids.Group, named("mcptt-group"))
	ids.Private = cmp.Or(ids.Private, named("mcptt-private"))
	ids.Ambient = cmp.Or(ids.Ambient, named("mcptt-ambient"))
	ids.MCData = cmp.Or(ids.MCData, named("mcdata"))
	cfg.Server.Protocol = cmp.Or(cfg.Server.Protocol, transport.UDP)
	cfg.Expires = cmp.Or(cfg.Expires, time.Hour)
	return nil
}
