package world

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/internal/virtual"
)

// statusFlowFailed is the response for a flow that has died (RFC 5626 11.5).
const statusFlowFailed = 430

// ProxyConfig describes an edge proxy.
type ProxyConfig struct {
	Name      string
	Server    string // that it sends to; by default the first
	Untrusted bool   // it is not among the servers' trusted peers
	TCP       bool   // it sends to its server by TCP; its clients choose for themselves
}

// A Proxy is a stateful edge proxy (RFC 3261 16, RFC 3327, RFC 5626 5). It knows its clients by their
// addresses, where a real one would have authenticated them, and asserts their identities.
type Proxy struct {
	ProxyConfig
	Addr netip.AddrPort
	Home *Server

	world *World
	host  *virtual.Host
	stack *virtual.Stack
	// These only grow, since a late packet may name anything that has been.
	flows  []*clientFlow     // one for each flow that a request has come on; its index is its token
	owners map[string]*Actor // by Call-ID
}

// A clientFlow is a flow between a proxy and one of its clients.
type clientFlow struct {
	transport.Flow
	actor      *Actor
	contact    string // set by each REGISTER on it
	registered uint64 // set by each 2xx to one: higher for a later one
	dead       bool   // set by the end of its connection or an ICMP error, and cleared by a request on it
}

func (w *World) addProxy(c ProxyConfig, n int) (err error) {
	switch {
	case w.actors[c.Name] != nil || w.Server(c.Name) != nil || w.Proxy(c.Name) != nil:
		return fmt.Errorf("there is already a party named %s", c.Name)
	case c.Server != "" && w.Server(c.Server) == nil:
		return fmt.Errorf("there is no server %q", c.Server)
	}
	block := proxyBlock
	if c.Untrusted {
		block = untrustedBlock
	}
	p := &Proxy{ProxyConfig: c, Home: cmp.Or(w.Server(c.Server), w.Servers[0]), world: w, owners: map[string]*Actor{}}
	p.host = w.Network.Host(address(block, n))
	p.stack, err = p.host.ListenSIP(sipPort)
	if err != nil {
		return err
	}
	p.Addr, p.stack.Accepts, p.stack.Proxy = p.stack.Addr(), true, true
	p.stack.Serve(p)
	w.names[netip.AddrPortFrom(p.host.Addr(), 0)] = c.Name
	w.Proxies = append(w.Proxies, p)
	return nil
}

// Proxy finds a proxy by its name.
func (w *World) Proxy(name string) *Proxy {
	for _, p := range w.Proxies {
		if p.Name == name {
			return p
		}
	}
	return nil
}

// Trusted reports whether the proxy's server trusts it.
func (p *Proxy) Trusted() bool { return !p.Untrusted && !p.Home.Distrustful }

// Request implements transport.Handler.
func (p *Proxy) Request(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	if from.Remote.Addr() == p.Home.Addr.Addr() {
		p.toClient(from, req, tx)
	} else {
		p.toServer(from, req, tx)
	}
}

// Closed implements transport.Handler.
func (p *Proxy) Closed(f transport.Flow) {
	if i := p.index(f); i >= 0 {
		p.flows[i].dead = true
	} else if f.Remote == p.Home.Addr && f.Protocol == transport.TCP {
		p.upstreamLost()
	}
}

// upstreamLost notes the end of the connection to the server, which dials only a proxy that it trusts.
func (p *Proxy) upstreamLost() {
	if !p.Trusted() {
		for _, f := range p.flows {
			f.actor.loseFlow()
		}
	}
}

func (p *Proxy) index(f transport.Flow) int {
	return slices.IndexFunc(p.flows, func(c *clientFlow) bool { return c.Flow == f })
}

func (p *Proxy) toServer(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	a := p.world.actors[p.world.NameOf(from.Remote)]
	if a == nil || a.Proxy != p {
		refuse(req, tx, sip.StatusForbidden)
		return
	}
	token := p.index(from)
	if token < 0 {
		token = len(p.flows)
		p.flows = append(p.flows, &clientFlow{Flow: from, actor: a})
	}
	flow := p.flows[token]
	flow.dead = false
	p.owners[header.Get(req, "Call-ID")] = a

	next := p.copyOf(req, token)
	next.RemoveHeader("P-Preferred-Identity")
	for header.Has(next, "P-Asserted-Identity") { // RFC 3325 5
		next.RemoveHeader(next.GetHeader("P-Asserted-Identity").Name())
	}
	next.AppendHeader(header.New("P-Asserted-Identity", header.Address{URI: string(a.User)}.String()))
	if req.Method == sip.REGISTER {
		next.AppendHeader(header.New("Path", p.route(token, ";ob")))
		contact, _ := header.FirstAddress(req, "Contact") // the server refuses a bad one
		flow.contact = contact.URI
	}
	upstream := p.stack.Flow(p.Home.Addr)
	if p.TCP {
		upstream.Protocol = transport.TCP
	}
	p.forward(from, upstream, next, tx, func(res *sip.Response) *sip.Response {
		if req.Method == sip.REGISTER && res.IsSuccess() {
			flow.registered = p.lastRegistration() + 1
		}
		if transport.IsUndelivered(res) {
			return failure(req, sip.StatusServiceUnavailable)
		}
		return res
	})
}

func (p *Proxy) lastRegistration() (last uint64) {
	for _, f := range p.flows {
		last = max(last, f.registered)
	}
	return last
}

func (p *Proxy) toClient(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	token := p.target(req)
	if token < 0 {
		refuse(req, tx, sip.StatusNotFound)
		return
	}
	flow := p.flows[token]
	p.owners[header.Get(req, "Call-ID")] = flow.actor
	if flow.dead {
		refuse(req, tx, statusFlowFailed)
		return
	}
	p.forward(from, flow.Flow, p.copyOf(req, token), tx, func(res *sip.Response) *sip.Response {
		if transport.IsUndelivered(res) {
			return failure(req, statusFlowFailed)
		}
		return res
	})
}

// target returns the token of the flow that a server's request is for, or -1. A dialog's route cannot change,
// so a request in one goes to the flow on which the token's client has registered last. One with no token goes by its Request-URI.
func (p *Proxy) target(req *sip.Request) int {
	token := p.token(req)
	switch uri := req.Recipient.String(); {
	case token < 0:
		return p.newest(func(f *clientFlow) bool { return f.contact == uri || string(f.actor.User) == uri })
	case header.ToTag(req) == "":
		return token
	}
	if latest := p.newest(func(f *clientFlow) bool { return f.actor == p.flows[token].actor }); latest >= 0 {
		return latest
	}
	return token
}

// newest returns the token of the matching flow that was registered last, or -1.
func (p *Proxy) newest(match func(*clientFlow) bool) int {
	best := -1
	for i, f := range p.flows {
		if f.registered > 0 && match(f) && (best < 0 || f.registered > p.flows[best].registered) {
			best = i
		}
	}
	return best
}

// route returns the value of a Path or a Record-Route that leads to a flow.
func (p *Proxy) route(token int, params string) string {
	if p.TCP {
		params = ";transport=tcp" + params
	}
	return fmt.Sprintf("<sip:flow%d@%v;lr%s>", token, p.Addr, params)
}

// token returns the token in a request's first Route, or -1 if it has none of this proxy's.
func (p *Proxy) token(req *sip.Request) int {
	route, _ := header.FirstAddress(req, "Route") // a bad one has no token
	user, host, _ := strings.Cut(route.URI, "@")
	token, err := strconv.Atoi(strings.TrimPrefix(user, "sip:flow"))
	if err != nil || token < 0 || token >= len(p.flows) || !strings.HasPrefix(host, p.Addr.String()) {
		return -1
	}
	return token
}

// ownerOf returns the client that a message to or from the proxy is about, or nil.
func (p *Proxy) ownerOf(data []byte) *Actor {
	m, err := transport.Parse(data)
	if err != nil {
		return nil
	}
	if a := p.owners[m.CallID().Value()]; a != nil {
		return a
	}
	if req, ok := m.(*sip.Request); ok && p.target(req) >= 0 {
		return p.flows[p.target(req)].actor
	}
	return nil
}

// copyOf returns a request as it goes on (RFC 3261 16.6), but for the proxy's Via.
func (p *Proxy) copyOf(req *sip.Request, token int) *sip.Request {
	next := sip.NewRequest(req.Method, req.Recipient)
	for _, h := range req.Headers() {
		if hops, err := strconv.Atoi(h.Value()); err == nil && header.Is(h, "Max-Forwards") {
			h = header.New("Max-Forwards", strconv.Itoa(max(hops-1, 0)))
		}
		if !header.Is(h, "Route") { // it is the only proxy on the way
			next.AppendHeader(h)
		}
	}
	if header.ToTag(req) == "" && (req.IsInvite() || req.Method == sip.SUBSCRIBE) || req.Method == sip.NOTIFY { // RFC 6665 4.3
		next.AppendHeader(header.New("Record-Route", p.route(token, "")))
	}
	next.SetBody(req.Body())
	return next
}

// forward sends a request on, and its responses back. Review sees each first, and may give one of the proxy's own in its place.
func (p *Proxy) forward(from, to transport.Flow, req *sip.Request, tx transport.ServerTx, review func(*sip.Response) *sip.Response) {
	next := p.stack.Forward(to, req, func(res *sip.Response) {
		if res.StatusCode == sip.StatusTrying { // RFC 3261 16.7
			return
		}
		res.RemoveHeader("Via")
		res = review(res)
		if sent := tx.Respond(res); !sent && res.IsSuccess() {
			p.stack.Resend(from, res)
		}
	})
	if req.IsInvite() {
		tx.OnCancel(func() { next.Cancel() })
	}
}

// refuse answers a request, unless it is an ACK.
func refuse(req *sip.Request, tx transport.ServerTx, status int) {
	if tx != nil {
		tx.Respond(failure(req, status))
	}
}

func failure(req *sip.Request, status int) *sip.Response {
	res := transport.Response(req, status, "")
	if status == statusFlowFailed {
		res.Reason = "Flow Failed"
	}
	if header.ToTag(res) == "" {
		res.ReplaceHeader(sip.NewHeader("To", header.Get(res, "To")+";tag=proxy"))
	}
	return res
}
