// Package token verifies the access tokens that authorise MC service users (TS 33.180 B.2.2), and
// issues them for labs and tests.
package token

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-jose/go-jose/v4"
	josejson "github.com/go-jose/go-jose/v4/json"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/spelling"
)

const (
	maxToken = 16 << 10
	// leeway is how far the issuer's clock may run ahead of ours. Expiry has none.
	leeway = time.Minute
)

// algorithms leaves out "none" and the HMACs, with which a public key would serve to sign.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
	jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// Claims is what a valid token says.
type Claims struct {
	MCPTTID  calls.ID
	MCDataID calls.ID // empty if the token has none
	Expiry   time.Time
}

// payload is a token's claims as JSON.
type payload struct {
	jwt.Claims
	MCPTTID  string `json:"mcptt_id,omitempty"`
	MCDataID string `json:"mcdata_id,omitempty"`
}

// Config says whose tokens a Verifier believes. Every field is required.
type Config struct {
	Issuer   string
	Audience string
	JWKS     string // a file, an https URL, or an http URL on loopback
	Now      func() time.Time
}

// A Verifier checks access tokens. It is safe for concurrent use.
type Verifier struct {
	config Config
	keys   *keySet
}

// NewVerifier returns a Verifier. It reads a key file at once, and a URL on first use, so that a
// server can start while its identity provider is down.
func NewVerifier(config Config) (*Verifier, error) {
	switch {
	case config.Issuer == "":
		return nil, errors.New("no token issuer is set")
	case config.Audience == "":
		return nil, errors.New("no token audience is set")
	case config.JWKS == "":
		return nil, errors.New("no JWKS file or URL is set")
	case config.Now == nil:
		return nil, errors.New("no clock is set")
	}
	keys, err := openKeySet(config.JWKS, config.Now)
	if err != nil {
		return nil, err
	}
	return &Verifier{config, keys}, nil
}

// Verify returns the claims of a valid token. It may wait up to 3 s for the key set's URL.
// Its errors hold no part of the token.
func (v *Verifier) Verify(ctx context.Context, token string) (Claims, error) {
	if len(token) > maxToken {
		return Claims{}, fmt.Errorf("the token is longer than %d bytes", maxToken)
	}
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if _, ok := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err); ok {
		return Claims{}, errors.New("the token is not signed with an asymmetric algorithm")
	} else if err != nil {
		return Claims{}, errors.New("the token is not a signed JWT")
	}
	data, err := v.keys.verify(ctx, signed)
	if err != nil {
		return Claims{}, err
	}
	var p payload
	if josejson.Unmarshal(data, &p) != nil {
		return Claims{}, errors.New("the token's claims are malformed")
	}
	if err := v.check(p.Claims); err != nil {
		return Claims{}, err
	}
	spelling.Note(ctx, p.MCPTTID)
	return p.identities()
}

func (v *Verifier) check(c jwt.Claims) error {
	now := v.config.Now()
	switch {
	case c.Issuer != v.config.Issuer:
		return fmt.Errorf("the token's issuer is not %q", v.config.Issuer)
	case !c.Audience.Contains(v.config.Audience):
		return fmt.Errorf("the token's audience does not include %q", v.config.Audience)
	case c.Expiry == nil:
		return errors.New("the token has no expiry")
	case !now.Before(c.Expiry.Time()):
		return fmt.Errorf("the token expired at %s", c.Expiry.Time().UTC().Format(time.RFC3339))
	case c.NotBefore != nil && now.Add(leeway).Before(c.NotBefore.Time()):
		return errors.New("the token is not valid yet")
	}
	return nil
}

func (p payload) identities() (Claims, error) {
	if p.MCPTTID == "" {
		return Claims{}, errors.New("the token has no mcptt_id")
	}
	c := Claims{Expiry: p.Expiry.Time().UTC()}
	var err error
	c.MCPTTID, err = calls.ParseID(p.MCPTTID)
	if err != nil {
		return Claims{}, errors.New("the token's mcptt_id is not a sip, sips or tel URI")
	}
	if p.MCDataID != "" {
		c.MCDataID, err = calls.ParseID(p.MCDataID)
		if err != nil {
			return Claims{}, errors.New("the token's mcdata_id is not a sip, sips or tel URI")
		}
	}
	return c, nil
}
