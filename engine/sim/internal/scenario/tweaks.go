package scenario

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// tweaks reads the rest of the line: the given options, and those that alter any SIP message.
func (l *line) tweaks(sets ...options) (all []client.Tweak) {
	if len(l.words) == 0 {
		return nil
	}
	add := func(read func() client.Tweak) func() { return func() { all = append(all, read()) } }
	l.options(append([]options{{
		"uri":      add(func() client.Tweak { return client.Tweak{URI: string(l.id())} }),
		"as":       add(func() client.Tweak { return client.Tweak{As: l.id()} }),
		"focus":    add(func() client.Tweak { return client.Tweak{Focus: true} }),
		"unsealed": add(func() client.Tweak { return client.Tweak{Unsealed: true} }),
		"omit":     add(func() client.Tweak { return client.Tweak{Omit: []string{l.headerName(l.next("a header"))}} }),
		"header": add(func() client.Tweak {
			name := l.next("a header")
			return client.Tweak{Omit: []string{name}, Add: []sip.Header{header.New(name, l.text())}}
		}),
		"add-header":    add(func() client.Tweak { return client.Tweak{Add: []sip.Header{header.New(l.next("a header"), l.text())}} }),
		"info":          add(func() client.Tweak { return client.Tweak{Info: l.infoEdit()} }),
		"part":          add(func() client.Tweak { return client.Tweak{Parts: l.addPart()} }),
		"unsigned-part": add(func() client.Tweak { return client.Tweak{Sealed: l.addPart()} }),
		"omit-part": add(func() client.Tweak {
			kind := l.partType()
			drop := func(parts []body.Part) []body.Part {
				return slices.DeleteFunc(slices.Clone(parts), func(p body.Part) bool { return p.Type == kind })
			}
			return client.Tweak{Parts: drop, Sealed: drop}
		}),
		"replace": add(func() client.Tweak {
			old, replacement := []byte(l.text()), []byte(l.text())
			return client.Tweak{Parts: editParts(func(p body.Part) []byte { return bytes.ReplaceAll(p.Data, old, replacement) })}
		}),
		"corrupt": add(func() client.Tweak {
			edit, _ := choose(l, "something to corrupt", corruptions)
			return client.Tweak{Sealed: editParts(edit)}
		}),
	}}, sets...)...)
	return all
}

var partTypes = map[string]body.MediaType{
	"sdp": body.SDP, "info": body.MCPTTInfo, "mcdata-info": body.MCDataInfo, "location": body.MCPTTLocation,
	"mcdata-location": body.MCDataLocation, "regroup": body.MCPTTRegroup, "floor-request": body.MCPTTFloor,
	"signatures": body.MCPTTSigned, "pidf": body.PIDF, "filter": body.SimpleFilter, "settings": body.PoCSettings,
	"resource-list": body.ResourceLists, "conference": body.ConferenceInfo, "mikey": body.MIKEY, "sip": body.SIPMessage,
}

// partType reads a short name, or a whole media type.
func (l *line) partType() body.MediaType {
	if strings.Contains(l.peek(), "/") {
		return body.MediaType(l.text())
	}
	kind, _ := choose(l, "a kind of body", partTypes)
	return kind
}

func (l *line) addPart() func([]body.Part) []body.Part {
	part := body.Part{Type: l.partType(), Data: []byte(l.text())}
	return func(parts []body.Part) []body.Part { return append(slices.Clip(parts), part) }
}

func editParts(edit func(body.Part) []byte) func([]body.Part) []body.Part {
	return func(parts []body.Part) []body.Part {
		parts = slices.Clone(parts)
		for i := range parts {
			parts[i].Data = edit(parts[i])
		}
		return parts
	}
}

var corruptions = map[string]func(body.Part) []byte{
	"signature":  corruptElement("SignatureValue"),
	"ciphertext": corruptElement("CipherValue"),
	"mikey": func(p body.Part) []byte {
		data := bytes.Clone(p.Data)
		if p.Type == body.MIKEY {
			data[len(data)/2] ^= 1
		}
		return data
	},
}

// corruptElement changes the first base64 digit of an element.
func corruptElement(name string) func(body.Part) []byte {
	start := regexp.MustCompile(`<(\w+:)?` + name + `[^>]*>\s*`)
	return func(p body.Part) []byte {
		data := bytes.Clone(p.Data)
		if at := start.FindIndex(data); at != nil && at[1] < len(data) {
			if digit := &data[at[1]]; *digit == 'A' {
				*digit = 'B'
			} else {
				*digit = 'A'
			}
		}
		return data
	}
}

// An element is one of the info body, which a tweak can set and an expectation can test.
type element struct {
	get func(*Run, *body.Info) string
	set func(*line) func(*body.Info)
}

var elements = map[string]element{
	"session-type":       textElement(func(i *body.Info) *body.SessionType { return &i.SessionType }),
	"request-uri":        idElement(func(i *body.Info) *calls.ID { return &i.RequestURI }),
	"calling-user":       idElement(func(i *body.Info) *calls.ID { return &i.CallingUser }),
	"called-party":       idElement(func(i *body.Info) *calls.ID { return &i.CalledParty }),
	"calling-group":      idElement(func(i *body.Info) *calls.ID { return &i.CallingGroup }),
	"associated-group":   idElement(func(i *body.Info) *calls.ID { return &i.AssociatedGroup }),
	"originated-by":      idElement(func(i *body.Info) *calls.ID { return &i.OriginatedBy }),
	"required":           flagElement(func(i *body.Info) *body.Indication { return &i.Required }),
	"emergency":          flagElement(func(i *body.Info) *body.Indication { return &i.Emergency }),
	"alert":              flagElement(func(i *body.Info) *body.Indication { return &i.Alert }),
	"imminent-peril":     flagElement(func(i *body.Info) *body.Indication { return &i.ImminentPeril }),
	"broadcast":          flagElement(func(i *body.Info) *body.Indication { return &i.Broadcast }),
	"alert-received":     flagElement(func(i *body.Info) *body.Indication { return &i.AlertReceived }),
	"emergency-received": flagElement(func(i *body.Info) *body.Indication { return &i.EmergencyReceived }),
	"multiple-devices":   flagElement(func(i *body.Info) *body.Indication { return &i.MultipleDevices }),
	"organisation":       textElement(func(i *body.Info) *string { return &i.Organisation }),
	"client-id":          textElement(func(i *body.Info) *string { return &i.ClientID }),
	"floor-state":        textElement(func(i *body.Info) *body.FloorState { return &i.FloorState }),
	"ambient-type":       textElement(func(i *body.Info) *body.AmbientType { return &i.AmbientType }),
	"release-reason":     textElement(func(i *body.Info) *body.ReleaseReason { return &i.ReleaseReason }),
}

func newElement[T any](field func(*body.Info) *T, read func(*line) T, write func(*Run, T) string) element {
	return element{
		get: func(r *Run, i *body.Info) string { return write(r, *field(i)) },
		set: func(l *line) func(*body.Info) {
			var value T
			if !l.accept(none) {
				value = read(l)
			}
			return func(i *body.Info) { *field(i) = value }
		},
	}
}

func textElement[T ~string](field func(*body.Info) *T) element {
	return newElement(field, func(l *line) T { return T(l.text()) }, func(_ *Run, v T) string { return string(v) })
}

func idElement(field func(*body.Info) *calls.ID) element {
	return newElement(field, (*line).id, (*Run).short)
}

func flagElement(field func(*body.Info) *body.Indication) element {
	read := func(l *line) body.Indication {
		return body.Indicate(oneOf(l, "a truth value", "true", "false") == "true")
	}
	return newElement(field, read, func(_ *Run, v body.Indication) string { return v.String() })
}

func (l *line) infoEdit() func(*body.Info) {
	if e, ok := choose(l, "an element of the info body", elements); ok {
		return e.set(l)
	}
	return nil
}
