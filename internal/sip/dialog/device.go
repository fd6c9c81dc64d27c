package dialog

import (
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A Device is a peer that outlives its flows. Its dialogs, its subscriptions and our open requests to it
// wait while it cannot be reached, and follow it when it moves.
//
// Equal values are one device. The methods are called on any goroutine, and must not block.
type Device interface {
	// Locate returns where the device is now, or false if it is no longer bound.
	Locate() (Location, bool)
	// Sends reports whether a request on the flow is the device's, given that it names one of its dialogs.
	Sends(transport.Flow) bool
	// IsAssertedForAnother reports a request that a trusted peer says is from another user.
	IsAssertedForAnother(transport.Flow, *sip.Request) bool
	// Heard says that the device has responded to a request of ours, or sent one in a dialog.
	Heard()
	// Missed says that a request of ours has not reached the device at a location, and never will.
	Missed(Location)
	// Undelivered says that a request of ours could not be sent to a location, and waits for another.
	Undelivered(Location)
	// Probe has it sent an OPTIONS outside any dialog, which it then answers or misses.
	Probe()
}

// A Location is the present way to reach a device.
type Location struct {
	Flow   transport.Flow
	URI    string   // its Contact; empty while another device has its flow
	Routes []string // the values of Route, from its Path
	// Host changes when the device is on another host, even if that is behind the same proxy or NAT.
	Host string
	// Boot names the life of the device that has registered there (RFC 3261 10.2.4).
	Boot string
	// BehindPeer says that the flow leads to a trusted peer, which listens at PeerPort. Each dialog then keeps
	// its own way there until the location changes. With Fixed it does so for good, as the peer finds the device.
	BehindPeer, Fixed bool
	PeerPort          uint16
	// Unreachable says that the device has failed to get a request, and has not been heard since.
	Unreachable bool
}

// SameWay reports that what was sent to one location has gone where it would go to the other.
func (l Location) SameWay(other Location) bool {
	if l.Fixed && other.Fixed {
		return l.Boot == other.Boot
	}
	return l.Flow == other.Flow && l.Boot == other.Boot && slices.Equal(l.Routes, other.Routes) && (l.URI == "") == (other.URI == "")
}

// Whereabouts are as much of a location as it takes to tell later that the device has left it.
type Whereabouts struct {
	Host string `json:"Host"`
	Way  uint32 `json:"Way"` // a checksum of what SameWay compares
}

func (l Location) whereabouts() Whereabouts {
	switch {
	case l.Host == "":
		return Whereabouts{}
	case l.Fixed:
		return Whereabouts{Host: "behind a core", Way: crc32.ChecksumIEEE([]byte(l.Boot))}
	}
	return Whereabouts{Host: l.Host, Way: crc32.ChecksumIEEE(fmt.Append(nil, l.Flow.Remote, l.Flow.Conn, l.Boot, l.Routes))}
}

// deviceState is what an agent holds for a device, for as long as any list has an entry.
type deviceState struct {
	usages []*usage // each from enlist until delist, the oldest first
	owed
}

// enlist makes a usage follow a device. Its next step must be attach or aim.
func (u *usage) enlist(device Device) {
	if device == nil {
		return
	}
	u.device = device
	u.agent.editDevice(device, func(s *deviceState) { s.usages = append(s.usages, u) })
}

// delist is for a usage that will send nothing more.
func (u *usage) delist() {
	if u.device != nil {
		u.agent.editDevice(u.device, func(s *deviceState) {
			s.usages = slices.DeleteFunc(s.usages, func(other *usage) bool { return other == u })
		})
	}
}

func (a *Agent) editDevice(device Device, edit func(*deviceState)) {
	a.devicesMu.Lock()
	defer a.devicesMu.Unlock()
	s := a.devices[device]
	edit(&s)
	if len(s.usages)+len(s.byes)+len(s.refusals) == 0 {
		delete(a.devices, device)
	} else {
		a.devices[device] = s
	}
}

// attach takes the device's location. It follows enlist, so that no move can fall between the two unseen.
func (u *usage) attach() {
	if u.device == nil {
		return
	}
	location, bound := u.device.Locate()
	if !bound {
		location = Location{Flow: u.path.Flow, URI: u.path.Target}
	}
	u.location = location
	if !location.BehindPeer && location.Flow != u.path.Flow {
		u.Move(location.Flow)
	}
}

// aim is attach for a request of ours that is yet to be sent, and so takes its whole path from the location.
func (u *usage) aim() {
	u.attach()
	if at := u.location; u.device != nil && at.URI != "" {
		u.path.Target, u.path.Routes, u.path.PeerPort = at.URI, at.Routes, at.PeerPort
		u.Move(at.Flow)
	}
}

// follow takes the usage to where its device is now, and reports whether that is another way.
func (u *usage) follow() (moved bool) {
	if u.device == nil {
		return false
	}
	now, bound := u.device.Locate()
	if !bound {
		return false
	}
	before := u.location
	u.location = now
	moved = !now.SameWay(before)
	fixed := now.Fixed && before.Fixed
	if now.URI != before.URI && u.canSend() {
		u.path.Target = now.URI
		u.role.changed()
	}
	if !fixed && (now.Flow != before.Flow || !slices.Equal(now.Routes, before.Routes)) {
		u.path.Routes, u.path.PeerPort = now.Routes, now.PeerPort
		u.Move(now.Flow)
	}
	// A proxy that has passed a request on takes the response from wherever the device is now.
	sameProxy := len(now.Routes) > 0 && now.Flow == before.Flow && now.Boot == before.Boot
	for _, t := range slices.Clone(u.open) {
		if moved && (!sameProxy || !t.arrived || t.tx == nil) {
			t.stopWaiting()
			t.sendAgain()
		}
	}
	if moved && u.canSend() {
		u.role.moved(before)
	}
	return moved
}

// isDirectDevice reports a usage whose flow is its device's own, and so is never dialled.
func (u *usage) isDirectDevice() bool { return u.device != nil && !u.location.BehindPeer }

// canSend is false while the device's flow is another's, who must be sent nothing of this one's.
func (u *usage) canSend() bool { return u.device == nil || u.location.URI != "" }

// usagesOf returns what follows a device, the oldest first.
func (a *Agent) usagesOf(device Device) []*usage {
	a.devicesMu.Lock()
	defer a.devicesMu.Unlock()
	return slices.Clone(a.devices[device].usages)
}

// Reached says that a device has shown that it is there, perhaps at another location. What it has missed is
// sent again, in order as far as the mailboxes are idle.
func (a *Agent) Reached(device Device) {
	a.sendOwed(device)
	for _, u := range a.usagesOf(device) {
		u.run(func() {
			u.follow()
			u.role.reached()
		})
	}
}

// Unreachable says that nothing sent to a device at a location can arrive, as when its connection has closed.
func (a *Agent) Unreachable(device Device, at Location) {
	for _, u := range a.usagesOf(device) {
		u.Post(func() {
			u.follow()
			if u.location.SameWay(at) {
				u.role.unreachable()
			}
		})
	}
}
