package transport

import (
	"bytes"
	"strconv"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"
)

var scratch = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// Marshal returns msg as it goes on the wire, with the true Content-Length as its last header.
// A CR, LF or NUL in the start line or in a header becomes a space, so no value can add a line.
func Marshal(msg sip.Message) []byte {
	buf := scratch.Get().(*bytes.Buffer)
	defer scratch.Put(buf)
	buf.Reset()
	switch m := msg.(type) {
	case *sip.Request:
		m.StartLineWrite(buf)
	case *sip.Response:
		m.StartLineWrite(buf)
	}
	endLine(buf, 0)
	for _, h := range headersOf(msg) {
		if !is(h, "Content-Length") {
			start := buf.Len()
			if via, ok := h.(*sip.ViaHeader); ok {
				writeVia(buf, via)
			} else {
				h.StringWrite(buf)
			}
			endLine(buf, start)
		}
	}
	buf.WriteString("Content-Length: ")
	buf.WriteString(strconv.Itoa(len(msg.Body())))
	buf.Write(blankLine)
	return bytes.Join([][]byte{buf.Bytes(), msg.Body()}, nil)
}

// writeVia writes what sipgo would, without first building it as a string.
func writeVia(buf *bytes.Buffer, via *sip.ViaHeader) {
	if strings.Contains(via.Host, ":") { // sipgo sees to the brackets
		via.StringWrite(buf)
		return
	}
	for _, s := range [...]string{"Via: ", via.ProtocolName, "/", via.ProtocolVersion, "/", via.Transport, " ", via.Host} {
		buf.WriteString(s)
	}
	if via.Port > 0 {
		buf.Write(strconv.AppendInt(append(buf.AvailableBuffer(), ':'), int64(via.Port), 10))
	}
	if len(via.Params) > 0 {
		buf.WriteByte(';')
		via.Params.ToStringWrite(';', buf)
	}
}

func endLine(buf *bytes.Buffer, start int) {
	line := buf.Bytes()[start:]
	for _, control := range [...]byte{'\r', '\n', 0} {
		if bytes.IndexByte(line, control) >= 0 {
			copy(line, bytes.ReplaceAll(line, []byte{control}, []byte{' '}))
		}
	}
	buf.Write(crlf)
}
