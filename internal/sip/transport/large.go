package transport

import (
	"maps"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// maxDatagram is the size of the largest request that goes to a server by UDP, if it takes TCP (RFC 3261 18.1.1).
	maxDatagram = 1300
	// redialAfter is how long a server that did not take TCP is left alone.
	redialAfter = time.Minute
	// maxTCPTrials servers are remembered. Past that, those that no request waits for are forgotten.
	maxTCPTrials = 4096
)

// A largeRequest is written both ways, with one branch.
type largeRequest struct {
	tx       *clientTx
	tcp, udp wireRequest
}

// A tcpTrial is what is known of a server that has no connection for large requests.
type tcpTrial struct {
	waiting []largeRequest // in order, until the first dial ends or has taken T1; Limits.Outgoing bounds them
	redial  time.Time      // zero until then; after it, the next large request starts a dial and does not wait for it
}

type tcpTrials struct {
	mu     sync.Mutex         // taken before clientTx.mu
	byFlow map[Flow]*tcpTrial // by the TCP flow, from a dial until one succeeds
}

// tcpBeside returns the TCP flow that has the addresses of a UDP flow, if we listen on TCP there. Peers know us by
// our address, and may dial the one in the Via.
func (s *Stack) tcpBeside(f Flow) (Flow, bool) {
	f, datagrams := s.resolve(f)
	if datagrams == nil {
		return Flow{}, false
	}
	for _, l := range s.listeners {
		if local := netip.AddrPortFrom(f.Local.Addr(), l.Addr.Port()); l.Protocol == TCP && l.Takes(local) {
			tcp, _ := s.resolve(Flow{Protocol: TCP, Local: local, Remote: f.Remote})
			return tcp, true
		}
	}
	return Flow{}, false
}

// sendLarge sends a request by TCP, by UDP, or once it is known which.
func (s *Stack) sendLarge(r largeRequest) {
	t := &s.trials
	t.mu.Lock()
	defer t.mu.Unlock()
	trial, now := t.byFlow[r.tcp.flow], time.Now()
	switch {
	case trial != nil && trial.redial.IsZero():
		trial.waiting = append(trial.waiting, r)
	case s.connected(r.tcp.flow):
		r.tx.launch(r.tcp, &r.udp)
	case trial == nil:
		if len(t.byFlow) >= maxTCPTrials {
			maps.DeleteFunc(t.byFlow, func(_ Flow, old *tcpTrial) bool { return old.waiting == nil })
		}
		t.byFlow[r.tcp.flow] = &tcpTrial{waiting: []largeRequest{r}}
		s.spawn(func() { s.tryTCP(r.tcp.flow, r.udp.flow) }) // if not, Close has ended the transaction
	default:
		r.tx.launch(r.udp, nil)
		if now.After(trial.redial) {
			trial.redial = now.Add(redialAfter)
			s.spawn(func() { s.tryTCP(r.tcp.flow, r.udp.flow) })
		}
	}
}

// tryTCP dials a server. Requests wait for that no longer than T1, but a slower connection still serves later ones.
func (s *Stack) tryTCP(tcp, udp Flow) {
	c, isNew, err := s.connFor(packet{to: tcp}, true)
	if err != nil {
		s.endTrial(tcp, false)
		return
	}
	if isNew {
		udp, _ = s.resolve(udp)
		c.standsFor.Store(&udp)
		s.spawn(c.dial) // if not, Close has ended c.ctx
	}
	patience := time.NewTimer(sip.T1)
	defer patience.Stop()
	for {
		select {
		case <-c.ready:
			s.endTrial(tcp, true)
			return
		case <-c.ctx.Done():
			s.endTrial(tcp, false)
			return
		case <-patience.C:
			s.endTrial(tcp, false)
		}
	}
}

// endTrial sends the requests that wait, and notes what the next are to do.
func (s *Stack) endTrial(tcp Flow, connected bool) {
	t := &s.trials
	t.mu.Lock()
	defer t.mu.Unlock()
	trial := t.byFlow[tcp]
	if trial == nil {
		return
	}
	for _, r := range trial.waiting {
		if connected {
			r.tx.launch(r.tcp, &r.udp)
		} else {
			r.tx.launch(r.udp, nil)
		}
	}
	trial.waiting, trial.redial = nil, time.Now().Add(redialAfter)
	if connected {
		delete(t.byFlow, tcp)
	}
}

func (s *Stack) connected(f Flow) bool {
	c := s.connOf(f)
	if c == nil {
		return false
	}
	select {
	case <-c.ready:
		return true
	default:
		return false
	}
}

// knownAs returns the flow by which the handler knows a peer. It has never heard of a connection that was dialled
// for large requests, and so is given the UDP flow.
func (s *Stack) knownAs(f Flow) Flow {
	if f.Protocol != TCP || f.Conn != 0 {
		return f
	}
	if c := s.connOf(f); c != nil && c.standsFor.Load() != nil {
		return *c.standsFor.Load()
	}
	return f
}
