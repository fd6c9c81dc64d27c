package judge

import (
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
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
}

func (j *Judge) device(s *server, user calls.ID, a *world.Actor) *device {
	for _, d := range j.devices {
		if d.server == s && d.user == user && d.actor == a {
			return d
		}
	}
	d := &device{server: s, user: user, actor: a, registered: never, expires: never, groups: map[calls.ID]moment{}}
	j.devices = append(j.devices, d)
	return d
}

// deviceAt returns the client at an address, or else the user for whom a peer or a server is there.
func (j *Judge) deviceAt(s *server, addr netip.AddrPort, user calls.ID) *device {
	if a := j.world.Actor(j.world.NameOf(addr)); a != nil && a.Peer == nil {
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

func (d *device) forget() {
	d.registered, d.latest = never, nil
	clear(d.groups)
}

// registering takes a REGISTER.
func (j *Judge) registering(s *server, from netip.AddrPort, r *request, m *message) {
	d := j.deviceAt(s, from, "")
	if m.header("Expires") == "0" {
		d.forget()
		return
	}
	r.device = d
}

// publishing takes a PUBLISH. A client's names all its groups, and a server's or a peer's one of them.
func (j *Judge) publishing(s *server, from netip.AddrPort, r *request, m *message) {
	if m.header("Event") != "presence" || m.body == "" && m.header("Expires") != "0" {
		return
	}
	d := j.deviceAt(s, from, m.id("mcptt-calling-user-id"))
	r.device, d.latest = d, r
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

// deviceAnswered takes the 200 for a REGISTER or a PUBLISH.
func (j *Judge) deviceAnswered(r *request, m *message) {
	d := r.device
	if r.method == "REGISTER" {
		seconds, _ := strconv.Atoi(between(m.header("Contact")+";", ";expires=", ";")) // none is a registration that has run out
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

// loseDevices notes that a server with no store forgets what it has told them.
func (j *Judge) loseDevices(s *server) {
	for _, d := range j.devices {
		if d.server == s && !s.Stored {
			d.forget()
		}
	}
}
