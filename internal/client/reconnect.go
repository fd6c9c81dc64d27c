package client

import (
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/internal/sip/dialog"
)

// The wait before an attempt to come back doubles from the first to the last of these. A random part of up
// to half is taken off, so that the clients of a server that has died do not all come at once (RFC 5626 4.5).
const firstBackOff, lastBackOff = time.Second, 8 * time.Second

// Suspend says that the flow to the server is gone. The client does not register by itself, and its requests
// wait for up to 32 s. Register, Reregister and Resume end that.
func (c *Client) Suspend() {
	c.link.suspend()
	c.post(func() {
		c.link.suspend() // a response that was ahead of this may have resumed it
		c.registration.offline = true
		c.registration.cancel()
	})
}

// Resume lets requests go again after Suspend, though the server has not been told of the new flow.
// The client does not register until it is told to.
func (c *Client) Resume() { c.post(c.link.resume) }

// Reregister tells the server of a new flow, by a REGISTER with the same Call-ID and a higher CSeq. Other requests
// wait for its answer, and it is tried again after a passing failure. A client that has not registered only resumes.
func (c *Client) Reregister() {
	c.post(func() {
		c.registration.failures = 0
		c.comeBack()
	})
}

// Reauthorise is Register for a client that may have lost its flow or its registration. It does not wait its
// turn, has a body even under Config.BareRefresh, and is tried again as Reregister's is.
func (c *Client) Reauthorise(tweaks ...Tweak) {
	c.post(func() {
		reg := &c.registration
		reg.wanted, reg.tweaks, reg.accepted, reg.failures = true, tweaks, false, 0
		c.comeBack()
	})
}

// comeBack does not wait its turn, since what is ahead in the queue may be waiting for it.
func (c *Client) comeBack() {
	if !c.registration.wanted {
		c.registration.offline = false
		c.link.resume()
		return
	}
	c.link.suspend()
	c.sendRegister(c.cfg.Expires, true, func() {})
}

func (c *Client) connectionLost() {
	c.emit(Disconnected{c.stamp(nil)})
	if reg := &c.registration; reg.wanted && !reg.offline {
		c.comeBackAfter(0)
	} else {
		c.link.resume() // the next request dials
	}
}

// comeBackAfter plans the next attempt, beyond the time that the server has asked for.
func (c *Client) comeBackAfter(asked time.Duration) {
	reg := &c.registration
	wait := firstBackOff
	for i := 0; i < reg.failures && wait < lastBackOff; i++ {
		wait *= 2
	}
	wait -= time.Duration(c.random.Uint64() % uint64(wait/2))
	reg.failures++
	reg.cancel()
	reg.refresh = c.box.After(asked+wait.Round(time.Millisecond), c.comeBack)
}

// Move says that the client's network has changed. Each call opens new ports on the host, or keeps its
// ports if the host is not valid, as when only a NAT has changed. After the next REGISTER that is accepted, each
// call that has not told the server of that sends a re-INVITE, unless Config.NoReinvite and it had no offer on its way.
func (c *Client) Move(mediaHost netip.Addr) {
	if mediaHost.IsValid() {
		c.mediaHost.Store(&mediaHost)
	}
	for _, call := range c.Calls() {
		call.post(func(*dialog.Dialog) {
			call.moved = true
			call.outdated = call.outdated || call.proposing || call.remote == nil && call.invitation == nil
			if mediaHost.IsValid() {
				call.reopen()
			}
			c.emit(Moved{call.stamp()})
		})
	}
}

// reopen replaces the call's ports at once, since the old ones have gone with their network.
func (call *Call) reopen() {
	fresh, err := call.listen()
	if err != nil {
		call.client.fail(call, err)
		call.HangUp()
		return
	}
	call.ports.Swap(fresh).close()
	call.moving.Swap(nil).close()
	if call.remote != nil {
		call.offer(false) // for a session refresh to repeat
	}
}

// announceMoves runs when the server has accepted a REGISTER, and so knows where the client is.
func (c *Client) announceMoves() {
	for _, call := range c.Calls() {
		call.post(func(*dialog.Dialog) {
			if !call.moved || call.invitation != nil {
				return
			}
			if call.remote != nil {
				call.sendKeepAlive()
			}
			if !c.cfg.NoReinvite || call.outdated {
				call.moved, call.outdated = false, false
				call.Change(Change{})
			}
		})
	}
}

// checkOlderLegs runs when the server has brought the client into a call. If the client thinks that it is in
// that call already, it asks by a re-INVITE on the older leg, which a 481 then ends. To hang that leg up
// unasked would lose the call whenever the invitation is a stale one.
func (call *Call) checkOlderLegs() {
	if call.client.cfg.Peer || call.group == "" {
		return
	}
	for _, older := range call.client.Calls() {
		if older == call {
			return
		}
		if older.Session() == call.Session() {
			older.post(func(*dialog.Dialog) {
				if older.remote != nil {
					older.Change(Change{})
				}
			})
		}
	}
}
