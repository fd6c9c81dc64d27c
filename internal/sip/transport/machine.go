package transport

import (
	"net"

	"github.com/emiago/sipgo/sip"
)

// sipgo's transaction machines decide when to transmit, and we decide what. They are given only
// the stand-ins below, never a real message. So they keep none alive, parse none again, and
// cannot replace a 487 with a 200 that came too late.
var (
	standInProvisional = sip.NewResponse(sip.StatusTrying, "")
	standInFailure     = sip.NewResponse(sip.StatusBadRequest, "")
	standInRequests    = map[txKind]*sip.Request{
		{invite: true, reliable: true}: standIn(sip.INVITE, "TCP"),
		{invite: true}:                 standIn(sip.INVITE, "UDP"),
		{reliable: true}:               standIn(sip.OPTIONS, "TCP"),
		{}:                             standIn(sip.OPTIONS, "UDP"),
	}
)

// txKind is all that a machine needs to know of its request.
type txKind struct{ invite, reliable bool }

func kindOf(f Flow, method sip.RequestMethod) txKind {
	return txKind{invite: method == sip.INVITE, reliable: f.Protocol != UDP}
}

func standIn(method sip.RequestMethod, transport string) *sip.Request {
	req := sip.NewRequest(method, sip.Uri{})
	req.SetTransport(transport)
	return req
}

// transmit is the sip.Connection of a machine. It is called under the machine's lock.
type transmit func()

func (f transmit) WriteMsg(sip.Message) error { f(); return nil }
func (transmit) LocalAddr() net.Addr          { return nil }
func (transmit) Ref(int) int                  { return 0 }
func (transmit) TryClose() (int, error)       { return 0, nil }
func (transmit) Close() error                 { return nil }
