package media

import (
	"errors"
	"slices"
	"strings"
)

// Reasons why a leg cannot take part in a call. SIP answers each with 488.
var (
	ErrCodec       = errors.New("media: no codec in common with the call")
	ErrProtection  = errors.New("media: SRTP and clear RTP cannot share a call")
	ErrPayloadType = errors.New("media: SRTP needs the same payload type number on every leg")
)

// Codec is one payload format of an audio stream.
type Codec struct {
	PayloadType uint8  `json:"pt"`
	Name        string `json:"name"`
	ClockRate   int    `json:"rate"`
	Channels    int    `json:"channels,omitempty"` // zero means one
	Fmtp        string `json:"fmtp,omitempty"`
}

// Compatible reports whether packets of c and other can be relayed both ways with no change but
// the payload type number.
func (c Codec) Compatible(other Codec) bool {
	if !strings.EqualFold(c.Name, other.Name) || c.ClockRate != other.ClockRate || max(c.Channels, 1) != max(other.Channels, 1) {
		return false
	}
	same := func(name, absent string) bool { return c.param(name, absent) == other.param(name, absent) }
	switch strings.ToUpper(c.Name) {
	case "AMR", "AMR-WB": // RFC 4867 8.3.1
		return c.octetAligned() == other.octetAligned() &&
			same("crc", "0") && same("robust-sorting", "0") && same("interleaving", "") && c.sameModes(other)
	case "EVS": // TS 26.445 A.3
		return same("hf-only", "0") && same("evs-mode-switch", "0")
	case "ILBC": // RFC 3952 5
		return same("mode", "30")
	}
	return true
}

// octetAligned reports whether AMR frames are padded to octets, which three other options imply.
func (c Codec) octetAligned() bool {
	return c.param("octet-align", "0") == "1" || c.param("crc", "0") == "1" ||
		c.param("robust-sorting", "0") == "1" || c.param("interleaving", "") != ""
}

// sameModes reports whether two AMR mode sets agree. A side that names none takes any.
func (c Codec) sameModes(other Codec) bool {
	modes := func(c Codec) []string {
		m := strings.FieldsFunc(c.param("mode-set", ""), func(r rune) bool { return r == ',' || r == ' ' })
		slices.Sort(m)
		return m
	}
	a, b := modes(c), modes(other)
	return len(a) == 0 || len(b) == 0 || slices.Equal(a, b)
}

func (c Codec) param(name, absent string) string {
	for p := range strings.SplitSeq(c.Fmtp, ";") {
		if key, value, _ := strings.Cut(p, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.TrimSpace(value)
		}
	}
	return absent
}

// Choose returns the codec of d whose name comes first in preferred, such as "AMR-WB" or "PCMA".
func (d Description) Choose(preferred []string) (Codec, bool) {
	for _, name := range preferred {
		for _, c := range d.Codecs {
			if strings.EqualFold(c.Name, name) {
				return c, true
			}
		}
	}
	return Codec{}, false
}

// Format is what all the legs of a call have in common, as nothing is transcoded or decrypted.
type Format struct {
	Codec  Codec `json:"codec"` // with the payload type number that our own offers use
	Secure bool  `json:"secure,omitempty"`
}

// Match returns the codec with which d can take part in the call, or else ErrProtection,
// ErrCodec or ErrPayloadType.
func (f Format) Match(d Description) (Codec, error) {
	if d.Secure != f.Secure {
		return Codec{}, ErrProtection
	}
	err := ErrCodec
	for _, c := range d.Codecs {
		if f.Codec.Compatible(c) {
			if err = f.carries(d.Secure, c.PayloadType); err == nil {
				return c, nil
			}
		}
	}
	return Codec{}, err
}

// carries checks a leg's profile and number. SRTP authenticates the RTP header (RFC 3711 3.1), so
// its payload type cannot be rewritten.
func (f Format) carries(secure bool, payloadType uint8) error {
	switch {
	case secure != f.Secure:
		return ErrProtection
	case secure && payloadType != f.Codec.PayloadType:
		return ErrPayloadType
	}
	return nil
}
