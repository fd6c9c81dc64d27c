package mikey

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/isfocus/mcptt/internal/security/sakke"
)

const maxMessage = 8 << 10

// Payload types (RFC 3830 6.1, RFC 6043 6.1, RFC 6509 4.1).
const (
	payloadSign      = 4
	payloadTimestamp = 5
	payloadPolicy    = 10
	payloadRand      = 11
	payloadIDR       = 14
	payloadExtension = 21
	payloadSAKKE     = 26
)

// ID roles (RFC 6043 6.6, RFC 6509 4.4). A hashed role holds a UID for the URI (TS 33.180 E.7).
const (
	roleInitiator       = 1
	roleResponder       = 2
	roleInitiatorKMS    = 6
	roleResponderKMS    = 7
	roleHashedInitiator = 8
	roleHashedResponder = 9
)

// Types of the header's map of crypto sessions.
const (
	mapSRTP    = 0
	mapEmpty   = 1
	mapGeneric = 2
)

// Types of timestamp.
const (
	timeUTC   = 0
	timeNTP   = 1
	timeUTC32 = 3
)

const (
	version       = 1
	dataSAKKE     = 26
	prfHMACSHA256 = 1
	sessionCSK    = 6 // the CS ID of a CSK for MCPTT
	protocolSRTP  = 0
	idURI         = 1
	parameterSet  = 1
	schemeUID     = 2
	signECCSI     = 2
	randSize      = 16
)

// srtpPolicy is type, length and value of each SRTP parameter that goes with a CSK.
var srtpPolicy = []byte{
	0, 1, 6, // AES-GCM
	1, 1, 16, // key length
	2, 1, 4, // RCCm3 authentication
	4, 1, 12, // salt length
	5, 1, 0, // AES-CM key derivation
	6, 1, 0, // key derivation rate
	18, 1, 4, // SRTP tag length
	19, 1, 0, // SRTCP tag length
	20, 1, 16, // AEAD tag length
}

// An iMessage is what matters of an I_MESSAGE.
type iMessage struct {
	keyID        KeyID
	time         time.Time
	rand         []byte
	ids          map[int][]byte // by role
	encapsulated []byte
	signed       []byte // all that comes before the signature itself (RFC 3830 5.2)
	signature    []byte
}

// marshal returns the message up to its signature.
func (m iMessage) marshal() []byte {
	b := append([]byte{version, dataSAKKE, payloadTimestamp, prfHMACSHA256}, m.keyID.bytes()...)
	b = append(b, 1, mapGeneric)                           // one crypto session,
	b = append(b, sessionCSK, protocolSRTP, 1, 0, 0, 0, 4) // with policy 0, no session data and a 4-byte SPI
	b = append(b, m.keyID.bytes()...)

	b = binary.BigEndian.AppendUint32(append(b, payloadRand, timeUTC), uint32(m.time.Unix()-ntpEpoch))
	b = append(b, 0, 0, 0, 0)
	b = append(append(b, payloadIDR, byte(len(m.rand))), m.rand...)
	b = appendSized(append(b, payloadIDR, roleHashedInitiator, idURI), m.ids[roleHashedInitiator])
	b = appendSized(append(b, payloadIDR, roleHashedResponder, idURI), m.ids[roleHashedResponder])
	b = appendSized(append(b, payloadIDR, roleInitiatorKMS, idURI), m.ids[roleInitiatorKMS])
	b = appendSized(append(b, payloadPolicy, roleResponderKMS, idURI), m.ids[roleResponderKMS])
	b = appendSized(append(b, payloadSAKKE, 0, protocolSRTP), srtpPolicy)
	b = appendSized(append(b, payloadSign, parameterSet, schemeUID), m.encapsulated)
	return binary.BigEndian.AppendUint16(b, signECCSI<<12|sakke.SignatureSize)
}

func appendSized(b, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(value))), value...)
}

// A reader takes fields from a message. After its first error, it gives zeros.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.rest, r.err = nil, fmt.Errorf("the I_MESSAGE "+format, args...)
	}
}

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.fail("is cut short")
		return nil
	}
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) uint8() int {
	if b := r.take(1); b != nil {
		return int(b[0])
	}
	return 0
}

func (r *reader) uint16() int    { return r.uint8()<<8 | r.uint8() }
func (r *reader) uint32() uint32 { return uint32(r.uint16())<<16 | uint32(r.uint16()) }

func (r *reader) expect(name string, want int) {
	if got := r.uint8(); got != want {
		r.fail("has %s %d, not %d", name, got, want)
	}
}

// parse reads an I_MESSAGE: binary, or in base64 with or without the "mikey " of RFC 4567.
func parse(data []byte) (iMessage, error) {
	if len(data) > maxMessage {
		return iMessage{}, fmt.Errorf("the I_MESSAGE is longer than %d bytes", maxMessage)
	}
	if len(data) > 0 && data[0] != version {
		text := bytes.TrimPrefix(bytes.Join(bytes.Fields(data), nil), []byte("mikey"))
		var err error
		if data, err = base64.StdEncoding.AppendDecode(nil, text); err != nil {
			return iMessage{}, errors.New("the I_MESSAGE is neither MIKEY version 1 nor base64")
		}
	}
	m, r := iMessage{ids: map[int][]byte{}}, &reader{rest: data}
	for next := m.readHeader(r); next != payloadSign && r.err == nil; {
		next = m.readPayload(r, next)
	}
	sign := r.uint16()
	m.signed = data[:len(data)-len(r.rest)]
	m.signature = r.take(sign & 0xfff)
	switch {
	case sign>>12 != signECCSI:
		r.fail("has signature type %d, not ECCSI", sign>>12)
	case len(bytes.Trim(r.rest, "\r\n")) > 0: // some clients end every body part with a line end
		r.fail("goes on after its signature")
	case m.time.IsZero() || m.rand == nil || m.encapsulated == nil:
		r.fail("lacks a timestamp, a RAND or a SAKKE payload")
	}
	return m, r.err
}

// readHeader returns the type of the first payload.
func (m *iMessage) readHeader(r *reader) int {
	r.expect("version", version)
	r.expect("data type", dataSAKKE)
	next := r.uint8()
	r.take(1) // V and PRF
	m.keyID = KeyID(r.uint32())
	switch sessions, kind := r.uint8(), r.uint8(); kind {
	case mapEmpty:
	case mapSRTP:
		r.take(9 * sessions)
	case mapGeneric:
		for range sessions {
			r.take(2)                // CS ID and protocol
			r.take(r.uint8() & 0x7f) // policies
			r.take(r.uint16())       // session data
			r.take(r.uint8())        // SPI
		}
	default:
		r.fail("has the unknown map type %d", kind)
	}
	return next
}

// readPayload returns the type of the payload that follows.
func (m *iMessage) readPayload(r *reader, kind int) int {
	next := r.uint8()
	var repeated bool
	switch kind {
	case payloadTimestamp:
		repeated = !m.time.IsZero()
		m.time = readTime(r)
	case payloadRand:
		repeated = m.rand != nil
		m.rand = r.take(r.uint8())
	case payloadIDR:
		role := r.uint8()
		r.take(1) // ID type
		_, repeated = m.ids[role]
		m.ids[role] = r.take(r.uint16())
	case payloadSAKKE:
		r.expect("SAKKE parameter set", parameterSet)
		r.expect("ID scheme", schemeUID)
		repeated = m.encapsulated != nil
		m.encapsulated = r.take(r.uint16())
	case payloadPolicy:
		r.take(2) // number and protocol
		r.take(r.uint16())
	case payloadExtension:
		r.take(1) // type
		r.take(r.uint16())
	default:
		r.fail("has the unexpected payload type %d", kind)
	}
	if repeated {
		r.fail("repeats a payload of type %d", kind)
	}
	return next
}

func readTime(r *reader) time.Time {
	kind, seconds := r.uint8(), int64(r.uint32())
	switch kind {
	case timeUTC, timeNTP:
		r.take(4) // the fraction
	case timeUTC32:
	default:
		r.fail("has timestamp type %d, which is not a time", kind)
	}
	if seconds < 1<<31 {
		seconds += 1 << 32 // NTP's seconds wrap in 2036
	}
	return time.Unix(seconds+ntpEpoch, 0).UTC()
}
