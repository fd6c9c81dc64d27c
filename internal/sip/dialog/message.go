package dialog

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// Content is the owner's part of a message.
type Content struct {
	Headers []sip.Header
	Type    string // of the body
	Body    []byte
	Phrase  string // in a response, replaces the usual reason phrase
}

// with returns the content with more headers, and leaves the owner's slice alone.
func (c Content) with(headers ...sip.Header) Content {
	c.Headers = slices.Concat(headers, c.Headers)
	return c
}

func (c Content) writeTo(m sip.Message) {
	for _, h := range c.Headers {
		m.AppendHeader(h)
	}
	if len(c.Body) > 0 {
		m.AppendHeader(header.New("Content-Type", c.Type))
		m.SetBody(c.Body)
	}
}

// Contact describes our Contact field. Its host and port are those of the flow when it is sent, so a
// dialog that is restored on another node names that node.
type Contact struct {
	User      string        `json:"User,omitempty"`      // escaped as a URI needs
	URIParams string        `json:"URIParams,omitempty"` // such as ";gr=1"
	URI       string        `json:"URI,omitempty"`       // if set, replaces the two above and the flow's address
	Params    header.Params `json:"Params,omitempty"`    // such as ";isfocus"
}

// ContactURI returns the URI that the contact has on the flow.
func (a *Agent) ContactURI(f transport.Flow, c Contact) string {
	if c.URI != "" {
		return c.URI
	}
	local := a.cfg.Network.Local(f)
	uri := netip.AddrPortFrom(local.Addr().WithZone(""), local.Port()).String()
	if c.User != "" {
		uri = c.User + "@" + uri
	}
	if f.Protocol != transport.UDP {
		uri += ";transport=" + string(f.Protocol)
	}
	return "sip:" + uri + c.URIParams
}

func (a *Agent) contact(f transport.Flow, c Contact) sip.Header {
	return sip.NewHeader("Contact", header.Address{URI: a.ContactURI(f, c), Params: c.Params}.String())
}

// A Request starts a dialog or a subscription, or stands alone.
type Request struct {
	Flow   transport.Flow
	URI    string
	From   header.Address // without a tag
	To     header.Address // by default, URI
	Routes []string       // URIs of a preloaded route
	// Device, if set, is whom the request is for. Its location replaces Flow, URI and Routes.
	Device  Device
	Contact Contact // Send writes it only if it is not zero
	CallID  string  // by default, a new one
	CSeq    uint32  // by default, 1
	Content
}

// received is a request whose mandatory fields have been read.
type received struct {
	*sip.Request
	flow     transport.Flow
	tx       transport.ServerTx
	callID   string
	from, to header.Address
	seq      uint32
	copied   bool // set for good by copyResponses
	copies   int  // raised by answerCopy
}

// read checks what RFC 3261 8.1.1 asks of every request. The error is fit for a reason phrase.
func (r *received) read() (err error) {
	r.callID = header.Get(r, "Call-ID")
	if r.callID == "" {
		return errors.New("Call-ID: missing")
	}
	r.from, err = header.FirstAddress(r, "From")
	if err != nil {
		return err
	}
	r.to, err = header.FirstAddress(r, "To")
	if err != nil {
		return err
	}
	cseq := r.CSeq()
	if cseq == nil || cseq.MethodName != r.Method {
		return errors.New("CSeq: missing, or of another method")
	}
	r.seq = cseq.SeqNo
	if len(r.Body()) > 0 && !header.Has(r, "Content-Type") && r.Method != sip.ACK {
		return errors.New("Content-Type: missing")
	}
	return nil
}

// response builds a response. The tag is for a request whose To has none.
func (r *received) response(status int, tag string, c Content) *sip.Response {
	res := transport.Response(r.Request, status, c.Phrase)
	if tag != "" && r.to.Tag() == "" {
		res.ReplaceHeader(sip.NewHeader("To", header.Get(r, "To")+";tag="+tag))
	}
	c.writeTo(res)
	return res
}

// respond sends a response that makes no dialog, and reports whether it was sent.
func (a *Agent) respond(r *received, status int, c Content) bool {
	if r.tx == nil || a.closed.Load() {
		return false
	}
	tag := ""
	if status > sip.StatusTrying && r.to.Tag() == "" {
		tag = a.newTag()
	}
	return r.tx.Respond(r.response(status, tag, c))
}

func (a *Agent) badRequest(r *received, cause error) {
	a.respond(r, sip.StatusBadRequest, Content{Phrase: "Bad Request (" + cause.Error() + ")"})
}

// retryLater responds 500 with a Retry-After of up to 10 s (RFC 3261 14.2).
func (a *Agent) retryLater(r *received) {
	retry := sip.NewHeader("Retry-After", fmt.Sprint(a.between(1, 10)))
	a.respond(r, sip.StatusInternalServerError, Content{}.with(retry))
}

// parseURI reads a URI that will stand in a request line.
func parseURI(text string) (uri sip.Uri, err error) {
	if a, err := header.ParseAddress("<" + text + ">"); err != nil || a.URI != text || readURI(text, &uri) != nil {
		return uri, errors.New("no valid URI")
	}
	return uri, nil
}

func readURI(text string, uri *sip.Uri) error {
	err := sip.ParseUri(text, uri)
	uri.Headers = nil // RFC 3261 19.1.1
	return err
}

// saysGone reports whether a response ends the dialog that it came in (RFC 3261 12.2.1.2).
func saysGone(res *sip.Response) bool {
	return res.StatusCode == sip.StatusRequestTimeout || res.StatusCode == sip.StatusCallTransactionDoesNotExists
}

// reached reports whether a final response can only have come from the peer.
func reached(res *sip.Response) bool {
	return !missed(res) && res.StatusCode != sip.StatusServiceUnavailable
}
