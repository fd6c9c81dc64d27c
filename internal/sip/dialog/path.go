package dialog

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A Path is the dialog state of RFC 3261 12, and the flow that the dialog's requests go down.
type Path struct {
	Flow transport.Flow `json:"Flow"`
	// PeerPort is where the peer listens. A trusted peer is dialled there when its connection has closed.
	PeerPort  uint16   `json:"PeerPort,omitempty"`
	CallID    string   `json:"CallID"`
	LocalTag  string   `json:"LocalTag"`
	RemoteTag string   `json:"RemoteTag"`
	Local     string   `json:"Local"`  // the value of From in our requests
	Remote    string   `json:"Remote"` // the value of To
	Target    string   `json:"Target"`
	Routes    []string `json:"Routes,omitempty"` // the values of Route
	Contact   Contact  `json:"Contact"`
	LocalSeq  uint32   `json:"LocalSeq"`
	// NextRemoteSeq is the lowest CSeq that the peer may still use.
	NextRemoteSeq uint64 `json:"NextRemoteSeq"`
}

// clientPath starts the path of a request that we send.
func (a *Agent) clientPath(r Request) (Path, error) {
	if _, err := parseURI(r.URI); err != nil {
		return Path{}, fmt.Errorf("Request-URI %q: %w", r.URI, err)
	}
	if r.From.URI == "" {
		return Path{}, errors.New("a request needs a From")
	}
	r.To.URI = cmp.Or(r.To.URI, r.URI)
	p := Path{
		Flow: r.Flow, PeerPort: r.Flow.Remote.Port(), CallID: r.CallID, LocalTag: a.newTag(),
		Remote: r.To.String(), Target: r.URI, Contact: r.Contact, LocalSeq: max(r.CSeq, 1) - 1,
	}
	if p.CallID == "" {
		p.CallID = a.newCallID()
	}
	p.Local = r.From.String() + ";tag=" + p.LocalTag
	for _, uri := range r.Routes {
		p.Routes = append(p.Routes, header.Address{URI: uri}.String())
	}
	return p, nil
}

// serverPath makes the path of a dialog that the request opens (RFC 3261 12.1.1).
func (a *Agent) serverPath(r *received) (Path, error) {
	p := Path{CallID: strings.Clone(r.callID), LocalTag: a.newTag(), NextRemoteSeq: uint64(r.seq) + 1}
	p.Local = header.Get(r, "To") + ";tag=" + p.LocalTag
	p.follow(r)
	if r.from.Tag() == "" {
		return p, errors.New("no tag in From")
	}
	return p, p.learn(r.Request, "From")
}

// learn takes the peer's tag, route set and target from a message that opens the dialog.
// The peer's own address is in the named field. What cannot be read is left as it was.
func (p *Path) learn(m header.Message, field string) error {
	peer, errPeer := header.FirstAddress(m, field)
	if errPeer == nil {
		p.Remote, p.RemoteTag = strings.Clone(header.Get(m, field)), strings.Clone(peer.Tag())
	}
	routes, errRoutes := header.Addresses(m, "Record-Route")
	if len(routes) > maxRoutes {
		routes, errRoutes = nil, errors.New("Record-Route: too many")
	}
	p.Routes = nil
	for _, route := range routes {
		p.Routes = append(p.Routes, route.String())
	}
	if field == "To" {
		slices.Reverse(p.Routes)
	}
	return cmp.Or(errPeer, errRoutes, p.retarget(m))
}

// fork returns the path of the dialog that a response to our first request makes (RFC 3261 12.1.2).
func (p Path) fork(res *sip.Response) Path {
	_ = p.learn(res, "To") // a response cannot be refused; the Request-URI serves if its Contact is bad
	return p
}

// retarget takes the target from the message's Contact (RFC 3261 12.2).
func (p *Path) retarget(m header.Message) error {
	contact, err := header.FirstAddress(m, "Contact")
	if err != nil || contact.URI == p.Target {
		return err
	}
	if _, err := parseURI(contact.URI); err != nil {
		return fmt.Errorf("Contact: %w", err)
	}
	p.Target = strings.Clone(contact.URI)
	return nil
}

// follow moves the path to the flow that the request came on.
func (p *Path) follow(r *received) {
	p.Flow, p.PeerPort = r.flow, 5060
	if via := r.Via(); via != nil && via.Port > 0 {
		p.PeerPort = uint16(via.Port)
	} else if r.flow.Protocol == transport.TLS {
		p.PeerPort = 5061
	}
}

// carries reports whether f is the path's flow. One that we dialled names no listener or connection.
func (p *Path) carries(f transport.Flow) bool {
	return p.Flow.Protocol == f.Protocol && p.Flow.Remote == f.Remote &&
		(p.Flow.Conn == 0 || p.Flow.Conn == f.Conn) && (!p.Flow.Local.IsValid() || p.Flow.Local == f.Local)
}

// redialled returns a flow on which the peer can be reached now that its connection has gone.
func (p *Path) redialled() transport.Flow {
	f := p.Flow
	if f.Conn != 0 {
		f.Conn, f.Remote = 0, netip.AddrPortFrom(f.Remote.Addr(), p.PeerPort)
	}
	return f
}

// next builds a request with the next CSeq.
func (p *Path) next(method sip.RequestMethod, c Content) *sip.Request {
	p.LocalSeq++
	return p.request(method, p.LocalSeq, c)
}

var maxForwards = sip.NewHeader("Max-Forwards", "70")

// address starts a request with its Request-URI and its Route, as RFC 3261 12.2.1.1 says.
func (p *Path) address(method sip.RequestMethod) *sip.Request {
	req, routes := sip.NewRequest(method, sip.Uri{}), p.Routes
	_ = readURI(p.Target, &req.Recipient) // checked when it was set
	if len(routes) > 0 {
		first, _ := header.ParseAddress(routes[0])
		_, params := header.Cut(first.URI[strings.LastIndexByte(first.URI, '@')+1:])
		if strict, err := parseURI(first.URI); err == nil && !params.Has("lr") {
			req.Recipient, routes = strict, slices.Concat(routes[1:], []string{"<" + p.Target + ">"})
		}
	}
	for _, route := range routes {
		req.AppendHeader(header.New("Route", route))
	}
	return req
}

// cancel builds the CANCEL of an INVITE that went by another flow (RFC 3261 9.1).
func (p *Path) cancel(invite *sip.Request, reason []sip.Header) *sip.Request {
	req := p.address(sip.CANCEL)
	req.Recipient = invite.Recipient
	for _, h := range invite.Headers() {
		if slices.ContainsFunc([]string{"Via", "Max-Forwards", "From", "To", "Call-ID"}, func(name string) bool { return header.Is(h, name) }) {
			req.AppendHeader(h)
		}
	}
	req.AppendHeader(&sip.CSeqHeader{SeqNo: invite.CSeq().SeqNo, MethodName: sip.CANCEL})
	Content{Headers: reason}.writeTo(req)
	return req
}

// request builds a request of the dialog.
func (p *Path) request(method sip.RequestMethod, seq uint32, c Content) *sip.Request {
	req := p.address(method)
	if !slices.ContainsFunc(c.Headers, func(h sip.Header) bool { return header.Is(h, "Max-Forwards") }) {
		req.AppendHeader(maxForwards)
	}
	callID := sip.CallIDHeader(p.CallID)
	req.AppendHeader(header.New("From", p.Local))
	req.AppendHeader(header.New("To", p.Remote))
	req.AppendHeader(&callID)
	req.AppendHeader(&sip.CSeqHeader{SeqNo: seq, MethodName: method})
	c.writeTo(req)
	return req
}
