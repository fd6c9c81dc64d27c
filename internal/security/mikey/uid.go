package mikey

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"time"
)

// ntpEpoch is 1900-01-01 in Unix time.
const ntpEpoch = -2208988800

// A uid is what SAKKE and ECCSI take as the identifier of one identity in one key period.
type uid [sha256.Size]byte

// A domain is a KMS's name and its division of time into key periods.
type domain struct {
	URI    string `yaml:"uri"`
	Period uint64 `yaml:"key_period"` // in seconds
	Offset uint64 `yaml:"key_offset"` // of period 0, in seconds from 1900
}

// periodAt returns the number of the key period that holds t.
func (d domain) periodAt(t time.Time) uint64 {
	seconds := uint64(max(t.Unix()-ntpEpoch, 0))
	return (max(seconds, d.Offset) - d.Offset) / d.Period
}

// uid derives the MIKEY-SAKKE UID (TS 33.180 F.2.1).
func (d domain) uid(identity string, period uint64) uid {
	input := []byte{0}
	for _, parameter := range [][]byte{
		[]byte("MIKEY-SAKKE-UID"), []byte(identity), []byte(d.URI),
		shortest(d.Period), shortest(d.Offset), shortest(period),
	} {
		input = binary.BigEndian.AppendUint16(append(input, parameter...), uint16(len(parameter)))
	}
	return sha256.Sum256(input)
}

// shortest returns n in as few bytes as hold it, and at least one.
func shortest(n uint64) []byte {
	if n == 0 {
		return []byte{0}
	}
	return bytes.TrimLeft(binary.BigEndian.AppendUint64(nil, n), "\x00")
}
