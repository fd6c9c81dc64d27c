package token

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// An Issuer stands in for an identity management server in labs and tests. It signs with Ed25519,
// so one random source gives one sequence of tokens.
type Issuer struct {
	name, audience string
	signer         jose.Signer
	jwks           []byte
}

// NewIssuer returns an Issuer with a new key.
func NewIssuer(name, audience string, random io.Reader) (*Issuer, error) {
	seed := make([]byte, ed25519.SeedSize)
	if _, err := io.ReadFull(random, seed); err != nil {
		return nil, fmt.Errorf("making a token key: %w", err)
	}
	key := jose.JSONWebKey{Key: ed25519.NewKeyFromSeed(seed), Algorithm: string(jose.EdDSA), Use: "sig"}
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	if err != nil {
		return nil, err
	}
	key.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint[:9])
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return nil, err
	}
	jwks, err := json.MarshalIndent(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}}, "", "  ")
	if err != nil {
		return nil, err
	}
	return &Issuer{name, audience, signer, append(jwks, '\n')}, nil
}

// JWKS returns the key set that verifies the Issuer's tokens.
func (i *Issuer) JWKS() []byte { return i.jwks }

// Issue returns a token with these claims.
func (i *Issuer) Issue(c Claims) (string, error) {
	return jwt.Signed(i.signer).Claims(payload{
		Claims: jwt.Claims{
			Issuer:   i.name,
			Audience: jwt.Audience{i.audience},
			Subject:  string(c.MCPTTID),
			Expiry:   jwt.NewNumericDate(c.Expiry),
		},
		MCPTTID:  string(c.MCPTTID),
		MCDataID: string(c.MCDataID),
	}).Serialize()
}

// Format prints the Issuer's name and not its key.
func (i Issuer) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "issuer %s", i.name) }

// Verifier returns a Verifier of the Issuer's tokens that needs no file or URL.
func (i *Issuer) Verifier(now func() time.Time) *Verifier {
	keys := &keySet{name: i.name, now: now, timeout: fetchTimeout}
	keys.open = func(context.Context) (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(i.jwks)), nil }
	keys.cache.Store(&cache{})
	keys.reload(context.Background())
	return &Verifier{Config{Issuer: i.name, Audience: i.audience, Now: now}, keys}
}
