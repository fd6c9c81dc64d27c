// Package mikey carries a client-server key from a client to its server in a MIKEY-SAKKE I_MESSAGE
// (RFC 3830, RFC 6509, TS 33.180 annex E.4).
//
// Both ends load their [Keys] from a file. The client makes a [CSK] and sends what [Keys.Write]
// returns. The server gives that to its [Responder], and once the access token has named the user,
// asks [Message.From] whether the same user signed it.
package mikey

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"unique"

	"github.com/isfocus/mcptt/internal/security/sakke"
)

// A KeyID names a key. Its top four bits give the key's purpose (TS 33.180 annex G).
type KeyID uint32

const (
	purposeShift = 28
	purposeCSK   = 2
)

// String returns the ID in base64, as XML protection names a key.
func (id KeyID) String() string { return base64.StdEncoding.EncodeToString(id.bytes()) }

func (id KeyID) bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

// A CSK is a client-server key with its ID. The zero CSK is no key, and == compares keys.
// fmt and slog show only the ID. JSON holds the key itself, for the store.
type CSK struct {
	id KeyID
	// A handle is a pointer, so fmt does not show the key even inside an unexported field.
	secret unique.Handle[string]
}

// NewCSK returns a random key with a random ID.
func NewCSK(random io.Reader) (CSK, error) {
	var b [4 + sakke.SecretSize]byte
	if _, err := io.ReadFull(random, b[:]); err != nil {
		return CSK{}, fmt.Errorf("making a CSK: %w", err)
	}
	id := purposeCSK<<purposeShift | binary.BigEndian.Uint32(b[:])&(1<<purposeShift-1)
	return makeCSK(KeyID(id), b[4:]), nil
}

func makeCSK(id KeyID, secret []byte) CSK { return CSK{id, unique.Make(string(secret))} }

// ID returns the CSK-ID.
func (k CSK) ID() KeyID { return k.id }

// IsZero reports whether k is no key.
func (k CSK) IsZero() bool { return k == CSK{} }

// Secret returns the key's 16 bytes, or nil for no key.
func (k CSK) Secret() []byte {
	if k.IsZero() {
		return nil
	}
	return []byte(k.secret.Value())
}

// Format prints the ID alone.
func (k CSK) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "CSK %08x", uint32(k.id)) }

// LogValue gives the ID alone.
func (k CSK) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(k)) }

type storedCSK struct {
	ID     KeyID  `json:"id"`
	Secret []byte `json:"secret"`
}

// MarshalJSON writes the ID and the key, or null for no key.
func (k CSK) MarshalJSON() ([]byte, error) {
	if k.IsZero() {
		return []byte("null"), nil
	}
	return json.Marshal(storedCSK{k.id, k.Secret()})
}

// UnmarshalJSON reads what MarshalJSON writes.
func (k *CSK) UnmarshalJSON(data []byte) error {
	var stored *storedCSK
	switch err := json.Unmarshal(data, &stored); {
	case err != nil || stored != nil && len(stored.Secret) != sakke.SecretSize:
		return errors.New("a stored CSK needs an id and a secret of 16 bytes")
	case stored == nil:
		*k = CSK{}
	default:
		*k = makeCSK(stored.ID, stored.Secret)
	}
	return nil
}
