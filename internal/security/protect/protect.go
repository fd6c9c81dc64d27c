// Package protect encrypts and signs the XML bodies of a SIP message with the client-server key
// (TS 24.379 6.6, TS 33.180 9.3). A client and a server use it alike: [Seal] last before sending,
// and [Open] first on receipt, so that all other code sees plain bodies.
package protect

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
)

// Every error of Open wraps one of these.
var (
	ErrIntegrity  = errors.New("integrity protection check failed") // warning 139
	ErrDecryption = errors.New("unable to decrypt XML content")     // warning 140
)

// Protection says which protections are wanted, demanded or found.
type Protection struct {
	Confidentiality bool `json:"confidentiality,omitempty"`
	Integrity       bool `json:"integrity,omitempty"`
}

// Or returns the protections that are in p or in other.
func (p Protection) Or(other Protection) Protection {
	return Protection{p.Confidentiality || other.Confidentiality, p.Integrity || other.Integrity}
}

// Seal encrypts the sensitive content of the XML parts, then appends a part that signs them all.
// It does not change its arguments. Parts that are not XML stay as they are.
func Seal(parts body.Parts, key mikey.CSK, wanted Protection, random io.Reader) (body.Parts, error) {
	if wanted == (Protection{}) || !slices.ContainsFunc(parts, isXML) {
		return parts, nil
	}
	if key.IsZero() {
		return nil, errors.New("there is no key to protect the message with")
	}
	if slices.ContainsFunc(parts, isSignatures) {
		return nil, errors.New("the message is signed already")
	}
	parts = slices.Clone(parts)
	for i, part := range parts {
		if wanted.Confidentiality && isXML(part) {
			var err error
			parts[i].Data, err = encrypt(part.Data, key, random)
			if err != nil {
				return nil, fmt.Errorf("encrypting %.80q: %w", part.Type, err)
			}
		}
	}
	if wanted.Integrity {
		return sign(parts, key, random)
	}
	return parts, nil
}

// Open checks the signatures, then decrypts (TS 24.379 7.3.1A). It returns the plain parts, without
// the signatures, and the protection that it found. It does not change its arguments.
//
// The key is zero if the sender has given none. Protection that is present is always checked.
// A message with no XML meets every demand, as it has nothing to protect.
func Open(parts body.Parts, key mikey.CSK, demanded Protection) (body.Parts, Protection, error) {
	var found Protection
	switch {
	case slices.ContainsFunc(parts, isSignatures):
		if err := verify(parts, key); err != nil {
			return nil, Protection{}, fmt.Errorf("%w: %w", ErrIntegrity, err)
		}
		parts = slices.DeleteFunc(slices.Clone(parts), isSignatures)
		found.Integrity = true
	case demanded.Integrity && slices.ContainsFunc(parts, isXML):
		return nil, Protection{}, fmt.Errorf("%w: the message is not signed", ErrIntegrity)
	}
	for i, part := range parts {
		if !isXML(part) || !demanded.Confidentiality && !mayBeEncrypted(part.Data) {
			continue
		}
		plain, err := decrypt(part.Data, key, demanded.Confidentiality)
		if err != nil {
			return nil, Protection{}, fmt.Errorf("%w: %.80q: %w", ErrDecryption, part.Type, err)
		}
		if plain == nil {
			continue
		}
		if !found.Confidentiality {
			parts = slices.Clone(parts)
			found.Confidentiality = true
		}
		parts[i].Data = plain
	}
	return parts, found, nil
}

func isSignatures(part body.Part) bool { return part.Type == body.MCPTTSigned }

func isXML(part body.Part) bool {
	return strings.HasSuffix(string(part.Type), "+xml") || strings.HasSuffix(string(part.Type), "/xml")
}
