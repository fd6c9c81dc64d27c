package transport

import (
	"bytes"
	"slices"
	"strconv"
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
			h.StringWrite(buf)
			endLine(buf, start)
		}
	}
	buf.WriteString("Content-Length: ")
	buf.WriteString(strconv.Itoa(len(msg.Body())))
	buf.Write(blankLine)
	return slices.Concat(buf.Bytes(), msg.Body())
}

func endLine(buf *bytes.Buffer, start int) {
	if line := buf.Bytes()[start:]; hasControl(line) {
		for i, c := range line {
			if c == '\r' || c == '\n' || c == 0 {
				line[i] = ' '
			}
		}
	}
	buf.Write(crlf)
}
