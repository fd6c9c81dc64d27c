package judge

import (
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/virtual"
)

// A device is what a server has told a client about itself. A user whom a peer or another server serves has one too.
type device struct {
	server *server
	user   calls.ID
	actor  *world.Actor // nil for a user who is served elsewhere

	// registered is the time of the 200 that began its registration, and expires when that runs out. A request
	// to deregister, or a crash with no store, ends it.
	registered, expires moment
	// groups has the time of the 200 for each affiliation. A request that may end one removes it as it comes.
	groups map[calls.ID]moment
	// latest is the newest request that may change those. The 200 of an earlier one says nothing.
	latest *request
	// publishedBy is the life of the client in which its last PUBLISH came.
	publishedBy *client.Client

	callID      string         // of its newest REGISTER
	accepted    string         // the Call-ID of the last REGISTER that was accepted
	rebooted    bool           // set for good by a REGISTER that has nothing in common with its binding
	formerFlow  netip.AddrPort // its flow at that time
	registering int            // counts the REGISTERs that have had no final response
	admitted    bool           // set for good by a 200 that authorises it
	flow        netip.AddrPort // whence the last REGISTER that was accepted came
	claimed     netip.AddrPort // whence its newest REGISTER came
	heard       moment         // when it last accepted a request of the server
	closed      bool           // that flow leads nowhere: its connection has closed, or it was of the client's last life
	closedAt    moment         // when the server last learnt that
	reopened    moment         // when a REGISTER last cleared that
	presence
}

func (j *Judge) device(s *server, user calls.ID, a *world.Actor) *device {
	for _, d := range j.devices {
		if d.server == s && d.user == user && d.actor == a {
			return d
		}
	}
	d := &device{server: s, user: user, actor: a, registered: never, expires: never, groups: map[calls.ID]moment{}}
	d.away, d.back = -never, -never
	j.devices = append(j.devices, d)
	return d
}

// deviceOf returns the client at the far end of a request, or else the user for whom a peer or a server is there.
func (j *Judge) deviceOf(s *server, r *request, user calls.ID) *device {
	if a := r.actor; a != nil && a.Peer == nil {
		return j.device(s, a.User, a)
	}
	return j.device(s, user, nil)
}

func (d *device) String() string {
	if d.actor != nil {
		return d.actor.Name
	}
	return string(d.user)
}

// isAt reports whether the server may have the device at an address. It moves there before the 200 to its REGISTER.
func (d *device) isAt(addr netip.AddrPort) bool {
	return addr == d.flow || addr == d.claimed && d.registering > 0
}

// isBehindTrusted reports an address of the device's trusted proxy, which a server may dial at another port than it sends from.
func (d *device) isBehindTrusted(addr netip.AddrPort) bool {
	return d.actor.Proxy != nil && d.actor.Proxy.Trusted() && addr.Addr() == d.flow.Addr()
}

// surelySends reports whether the server takes a packet in one of the device's dialogs for its own, and not for a stranger's.
func (d *device) surelySends(p virtual.Packet) bool {
	a := d.actor
	if a != nil && a.Proxy != nil { // An untrusted proxy's new connection is a new flow.
		return a.Proxy.Trusted() || !p.TCP || !d.absent()
	}
	return a == nil || !d.admitted || p.From == d.flow || p.TCP && !a.TCP && p.From.Addr() == d.flow.Addr()
}

// isOnConnection reports a device whose flow ends with a connection that only the other end can make again.
func (d *device) isOnConnection() bool {
	a := d.actor
	return a != nil && (a.Proxy == nil && a.TCP || a.Proxy != nil && a.Proxy.TCP && !a.Proxy.Trusted())
}

func (d *device) maySend(p virtual.Packet) bool { return d.surelySends(p) || d.isAt(p.From) }

func (d *device) forget() {
	d.registered, d.latest = never, nil
	clear(d.groups)
}

// registering takes a REGISTER. One with a new Call-ID is of a client that has restarted, and may count as a new device.
func (j *Judge) registering(s *server, r *request, m *message) {
	d := j.deviceOf(s, r, "")
	nameless := !m.has("client-id") && !strings.Contains(m.head, "+sip.instance")
	elsewhere := r.peer != d.flow || d.actor != nil && d.actor.Proxy != nil
	mayBeNew := nameless && elsewhere && d.accepted != "" && m.callID != d.accepted
	if mayBeNew {
		d.rebooted, d.formerFlow = true, d.flow
	}
	for _, l := range j.legs {
		if l.device != d {
			continue
		}
		// A rebooted client may have begun it under the binding of its last life.
		ofThisLife := l.client == d.life() || l.client == nil && l.invite.direction == inbound
		l.doubtful = l.doubtful || mayBeNew && l.ended == never && ofThisLife
		if m.header("Expires") == "0" && d.back >= j.now()-j.slack {
			l.unaccounted = l.unaccounted || l.ended == never
			r.abandons = append(r.abandons, l)
		}
	}
	if m.header("Expires") == "0" || m.callID != d.callID {
		d.forget()
		d.callID, s.stirred = m.callID, j.now()
	}
	if m.header("Expires") != "0" {
		r.device, r.contact = d, m.contact()
		d.registering++
		d.claimed = r.peer
	}
}

// publishing takes a PUBLISH. A client's names all its groups, and a server's or a peer's one of them.
func (j *Judge) publishing(s *server, r *request, m *message) {
	if m.header("Event") != "presence" || m.body == "" && m.header("Expires") != "0" {
		return
	}
	d := j.deviceOf(s, r, m.id("mcptt-calling-user-id"))
	r.device, d.latest, d.publishedBy = d, r, d.life()
	removes := m.header("Expires") == "0"
	if d.actor == nil {
		group := m.id("mcptt-request-uri")
		if removes {
			delete(d.groups, group)
		} else {
			r.groups = []calls.ID{group}
		}
		return
	}
	if !removes {
		r.groups = m.ids(` group="`, `"`)
	}
	maps.DeleteFunc(d.groups, func(id calls.ID, _ moment) bool { return !slices.Contains(r.groups, id) })
}

// deviceAnswered takes the final response to a REGISTER or a PUBLISH.
func (j *Judge) deviceAnswered(r *request, m *message) {
	d := r.device
	if r.method == "REGISTER" {
		d.registering--
	}
	if r.status >= 300 {
		return
	}
	if r.method == "REGISTER" {
		if d.closed {
			d.reopened = j.now()
		} else if r.cut != never {
			d.closedAt = j.now()
		}
		// Nothing orders two Call-IDs, so a late REGISTER of its last life may bind it where it no longer is.
		direct := d.actor != nil && d.actor.Proxy == nil && !d.actor.TCP
		outlived := direct && d.accepted != "" && m.callID != d.accepted && r.peer != d.actor.Addr && d.flow == d.actor.Addr
		d.admitted, d.accepted, d.flow, d.closed = true, m.callID, r.peer, r.cut != never || outlived
		if outlived {
			d.closedAt = never
		}
		seconds, _ := strconv.Atoi(between(m.binding(r.contact)+";", ";expires=", ";")) // none is a registration that has run out
		if j.now() >= d.expires {
			d.forget()
		}
		d.registered, d.expires = min(d.registered, j.now()), r.at+time.Duration(seconds)*time.Second
		return
	}
	if d.latest != r {
		return
	}
	for _, id := range r.groups {
		if _, had := d.groups[id]; !had {
			d.groups[id] = j.now()
		}
	}
}

// loseDevices notes that a crash ends their connections, and that a server with no store forgets what it has told them.
func (j *Judge) loseDevices(s *server) {
	for _, d := range j.devices {
		if d.server != s {
			continue
		}
		d.closed, d.closedAt = d.isOnConnection(), j.now()
		if !s.Stored {
			d.forget()
		}
	}
}
