package signalling

import (
	"context"
	"fmt"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/internal/base/spelling"
	"github.com/isfocus/mcptt/internal/security/token"
)

// A Verifier checks an access token. It may block until its context ends. Its error is logged, so it
// must not hold the token.
type Verifier interface {
	Verify(ctx context.Context, accessToken string) (Claims, error)
}

// Claims are what a valid access token says.
type Claims struct {
	MCPTTID  calls.ID
	MCDataID calls.ID  // empty if the user has none
	Expiry   time.Time // no binding outlives it; zero for never
}

// JWTConfig says whose JSON web tokens are believed.
type JWTConfig struct {
	Issuer, Audience string
	// JWKS is the issuer's key set: a file, an https URL, or an http URL on loopback. A URL is cached,
	// and fetched again when a token names a key that it did not have.
	JWKS string
	// Now defaults to time.Now.
	Now func() time.Time
}

// NewJWTVerifier returns a Verifier of signed tokens with an mcptt_id claim (TS 33.180 B.2.2).
func NewJWTVerifier(config JWTConfig) (Verifier, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	v, err := token.NewVerifier(token.Config(config))
	if err != nil {
		return nil, fmt.Errorf("signalling: %w", err)
	}
	return jwtVerifier{v}, nil
}

type jwtVerifier struct{ tokens *token.Verifier }

func (v jwtVerifier) Verify(ctx context.Context, accessToken string) (Claims, error) {
	claims, err := v.tokens.Verify(ctx, accessToken)
	return Claims(claims), err
}

// canonicalVerifier lets a host's verifier give identities as it found them.
type canonicalVerifier struct{ Verifier }

func (v canonicalVerifier) Verify(ctx context.Context, accessToken string) (Claims, error) {
	claims, err := v.Verifier.Verify(ctx, accessToken)
	spelling.Note(ctx, string(claims.MCPTTID))
	claims.MCPTTID, claims.MCDataID = identity.Canonical(claims.MCPTTID), identity.Canonical(claims.MCDataID)
	return claims, err
}
