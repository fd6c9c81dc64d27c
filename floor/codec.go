package floor

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pion/rtcp"
)

// ErrMalformed is wrapped by every error of [Parse].
var ErrMalformed = errors.New("malformed floor control packet")

const (
	appName     = "MCPT"
	appHeader   = 12 // RTCP header, SSRC and name
	ackBit      = 0x10
	maxValue    = 255 // the longest value of a field
	firstLongID = 192 // from here on, a field's length takes two bytes
	maxMessages = 16  // in one datagram
)

// Parse returns the floor control messages in a datagram, at most 16. Other RTCP packets, unknown
// subtypes and unknown fields are skipped, so there may be none. Nothing returned aliases datagram.
func Parse(datagram []byte) ([]Message, error) {
	var messages []Message
	for rest := datagram; ; {
		var h rtcp.Header
		if err := h.Unmarshal(rest); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
		}
		size := 4 * (int(h.Length) + 1)
		if size > len(rest) {
			return nil, fmt.Errorf("%w: length %d, but %d bytes are left", ErrMalformed, size, len(rest))
		}
		if isFloorMessage(h, rest[:size]) {
			if len(messages) == maxMessages {
				return nil, fmt.Errorf("%w: more than %d messages", ErrMalformed, maxMessages)
			}
			m, err := parseMessage(rest[:size])
			if err != nil {
				return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
			}
			messages = append(messages, m)
		}
		rest = rest[size:]
		if isPadding(rest) {
			return messages, nil
		}
	}
}

func isFloorMessage(h rtcp.Header, packet []byte) bool {
	return h.Type == rtcp.TypeApplicationDefined && len(packet) >= appHeader &&
		string(packet[8:appHeader]) == appName && messageNames[MessageType(h.Count&^ackBit)] != ""
}

func isPadding(b []byte) bool { return len(bytes.TrimLeft(b, "\x00")) == 0 }

func parseMessage(packet []byte) (Message, error) {
	var app rtcp.ApplicationDefined
	if err := app.Unmarshal(packet); err != nil {
		return Message{}, err
	}
	m := Message{Type: MessageType(app.SubType &^ ackBit), AckRequired: app.SubType&ackBit != 0, SSRC: app.SSRC}
	for rest := app.Data; !isPadding(rest); {
		id, start := fieldID(rest[0]), 2
		if id >= firstLongID {
			start = 3
		}
		if len(rest) < start {
			return Message{}, fmt.Errorf("%v: field %d has no length", m.Type, id)
		}
		length := int(rest[1])
		if id >= firstLongID {
			length = int(binary.BigEndian.Uint16(rest[1:]))
		}
		end := start + length
		if end > len(rest) {
			return Message{}, fmt.Errorf("%v: field %d runs past the end", m.Type, id)
		}
		// A word of zeros between fields is padding, not an empty Floor Priority.
		if id != fieldPriority || length != 0 {
			if ok := m.readField(id, rest[start:end]); !ok {
				return Message{}, fmt.Errorf("%v: field %d cannot be read from %d bytes", m.Type, id, length)
			}
		}
		rest = rest[min(padded(end), len(rest)):]
	}
	return m, nil
}

// Marshal returns the message as an RTCP APP packet. It fails if the type is unknown, or a field is
// longer than 255 bytes.
func (m Message) Marshal() ([]byte, error) {
	if messageNames[m.Type] == "" {
		return nil, fmt.Errorf("%v is no floor control message", m.Type)
	}
	w := fieldWriter{data: make([]byte, 0, 64)}
	m.writeFields(&w)
	if w.err != nil {
		return nil, fmt.Errorf("%v: %w", m.Type, w.err)
	}
	app := rtcp.ApplicationDefined{SubType: uint8(m.Type), SSRC: m.SSRC, Name: appName, Data: w.data}
	if m.AckRequired {
		app.SubType |= ackBit
	}
	return app.Marshal()
}

// A fieldWriter collects fields, and remembers one that was too long.
type fieldWriter struct {
	data []byte
	err  error
}

// put writes a field, unless its value is empty.
func (w *fieldWriter) put(id fieldID, value ...byte) {
	switch {
	case len(value) > maxValue:
		w.err = fmt.Errorf("field %d has %d bytes, more than %d", id, len(value), maxValue)
	case len(value) > 0:
		w.data = pad(append(append(w.data, byte(id), byte(len(value))), value...))
	}
}

func padded(n int) int { return (n + 3) &^ 3 }

func pad(b []byte) []byte { return append(b, make([]byte, padded(len(b))-len(b))...) }
