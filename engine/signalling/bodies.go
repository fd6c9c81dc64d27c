package signalling

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/base/spelling"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// The status codes that only this layer gives.
const (
	unsupportedMediaType calls.Status = 415
	badEvent             calls.Status = 489
)

func malformed(what string, err error) *calls.Refusal {
	return &calls.Refusal{Status: calls.BadRequest, Detail: what + ": " + err.Error()}
}

func lacking(what string) *calls.Refusal {
	return &calls.Refusal{Status: calls.BadRequest, Detail: "the request has no " + what}
}

func unsupportedBody() *calls.Refusal {
	return &calls.Refusal{Status: unsupportedMediaType, Detail: "the request has no body of a type that it can have"}
}

type message interface {
	header.Message
	Body() []byte
}

func split(m message) (body.Parts, *calls.Refusal) {
	if encoding := header.Get(m, "Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return nil, &calls.Refusal{Status: unsupportedMediaType, Detail: "no Content-Encoding is supported"}
	}
	parts, err := body.Split(header.Get(m, "Content-Type"), m.Body())
	if err != nil {
		return nil, malformed("the body", err)
	}
	return parts, nil
}

// open checks the signatures, then decrypts (7.3.1A).
func open(parts body.Parts, ct contact, demanded protect.Protection) (body.Parts, protect.Protection, *calls.Refusal) {
	parts, found, err := protect.Open(parts, ct.Key, demanded)
	switch {
	case errors.Is(err, protect.ErrIntegrity):
		return nil, found, &calls.Refusal{Status: calls.Forbidden, Warning: warning.IntegrityCheckFailed}
	case err != nil:
		return nil, found, &calls.Refusal{Status: calls.Forbidden, Warning: warning.UnableToDecrypt}
	}
	return parts, found, nil
}

// demanded is the protection that the service configuration asks of every client.
func (s *Server) demanded(ctx context.Context) (protect.Protection, *calls.Refusal) {
	d, refusal := s.engine.Documents(ctx, "")
	if refusal != nil {
		return protect.Protection{}, refusal
	}
	return protect.Protection{Confidentiality: d.Service.Confidentiality, Integrity: d.Service.Integrity}, nil
}

// read returns the plain parts of a message, and its info body, which is zero if it has none.
func read(m message, ct contact, demanded protect.Protection) (body.Parts, body.Info, *calls.Refusal) {
	parts, refusal := split(m)
	if refusal == nil {
		parts, _, refusal = open(parts, ct, demanded)
	}
	if refusal != nil {
		return nil, body.Info{}, refusal
	}
	info, refusal := infoOf(parts)
	return parts, info, refusal
}

func infoOf(parts body.Parts) (body.Info, *calls.Refusal) {
	for _, t := range []body.MediaType{body.MCPTTInfo, body.MCDataInfo} {
		if part, ok := parts.Find(t); ok {
			info, err := body.ParseInfo(part.Data)
			if err != nil {
				return body.Info{}, malformed(string(t), err)
			}
			return info, nil
		}
	}
	return body.Info{}, nil
}

// read fills in the request's bodies. A client that has once protected its XML must go on doing so.
func (r *request) read() (refusal *calls.Refusal) {
	var demanded protect.Protection
	if r.from.bound {
		if demanded, refusal = r.demanded(r.ctx); refusal != nil {
			return refusal
		}
	}
	r.parts, r.info, refusal = read(r.req, r.from.contact, demanded.Or(r.from.contact.Protection))
	for _, part := range r.parts {
		spelling.NoteAll(r.ctx, part.Data)
	}
	return refusal
}

// withSpellings returns a context that knows how a request's headers write its sender's identity.
func withSpellings(ctx context.Context, req *sip.Request) context.Context {
	ctx = spelling.NewContext(ctx)
	for _, name := range []string{"To", "From", "P-Asserted-Identity"} {
		spelling.NoteAll(ctx, []byte(header.Get(req, name)))
	}
	return ctx
}

// only refuses a body none of whose parts is of a type that the request can have.
func only(parts body.Parts, types ...body.MediaType) *calls.Refusal {
	if len(parts) > 0 && !slices.ContainsFunc(parts, func(p body.Part) bool { return slices.Contains(types, p.Type) }) {
		return unsupportedBody()
	}
	return nil
}

// write makes the content of a message, protected as its recipient protects its own. What cannot be
// protected is left out, and never sent in clear.
func (s *Server) write(to contact, headers []sip.Header, parts ...body.Part) dialog.Content {
	parts = slices.DeleteFunc(slices.Clone(parts), func(p body.Part) bool { return p.Type == "" })
	if to.Protection != (protect.Protection{}) {
		sealed, err := protect.Seal(parts, to.Key, to.Protection, s.runtime.IDs)
		if err != nil {
			s.runtime.Log.Error("a body cannot be protected, and is not sent", "error", err)
			sealed = slices.DeleteFunc(parts, func(p body.Part) bool { return p.Type != body.SDP })
		}
		parts = sealed
	}
	whole := body.Join(parts...)
	if whole.Disposition != "" {
		headers = append(slices.Clip(headers), header.New("Content-Disposition", whole.Disposition))
	}
	return dialog.Content{Headers: headers, Type: string(whole.Type), Body: whole.Data}
}

// The two packages' indications have the same three values.
func indicationsOf(info body.Info) calls.Indications {
	return calls.Indications{
		Emergency: calls.Indication(info.Emergency), ImminentPeril: calls.Indication(info.ImminentPeril),
		Alert: calls.Indication(info.Alert), OriginatedBy: info.OriginatedBy,
	}
}

func indicate(info body.Info, i calls.Indications) body.Info {
	info.Emergency, info.ImminentPeril = body.Indication(i.Emergency), body.Indication(i.ImminentPeril)
	info.Alert, info.OriginatedBy = body.Indication(i.Alert), i.OriginatedBy
	return info
}

// indicationsPart is an info body that holds nothing else, or no part at all.
func indicationsPart(i calls.Indications) body.Part {
	if i == (calls.Indications{}) {
		return body.Part{}
	}
	return indicate(body.Info{}, i).Part()
}
