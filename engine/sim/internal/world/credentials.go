package world

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/security/token"
)

// A Token is a kind of access token.
type Token string

// The kinds. The zero Token is good where the server asks for tokens, and otherwise none.
const (
	GoodToken     Token = "good"
	ExpiredToken  Token = "expired"
	ForeignToken  Token = "foreign" // signed with a key that the server does not know
	UnsignedToken Token = "unsigned"
	NoToken       Token = "none"
)

// seeded returns a source that depends on the label alone, so that what is cached is the same in every run.
func seeded(label string) io.Reader { return rand.NewChaCha8(sha256.Sum256([]byte(label))) }

func issuer(label string) func() (*token.Issuer, error) {
	return sync.OnceValues(func() (*token.Issuer, error) { return token.NewIssuer("idms.example.org", "mcptt", seeded(label)) })
}

var ourIssuer, foreignIssuer = issuer("ours"), issuer("foreign")

// equip gives a client its credentials, and a peer the other servers.
func (a *Actor) equip(config *client.Config) (err error) {
	if a.Peer != nil {
		for _, s := range a.world.Servers {
			config.OtherServers = append(config.OtherServers, s.Addr)
		}
		return nil
	}
	if a.Protection != (protect.Protection{}) {
		keys, err := keysOf(a.User)
		if err != nil {
			return err
		}
		config.Keys = keys.Keys
	}
	if a.Token != "" || a.Home.Tokens {
		config.Token, err = a.NewToken(a.Token, a.User)
	}
	return err
}

// NewToken issues a token that names a user.
func (a *Actor) NewToken(kind Token, user calls.ID) (body.Token, error) {
	lifetime := cmp.Or(a.TokenLifetime, 365*24*time.Hour)
	source := ourIssuer
	switch kind {
	case NoToken:
		return body.Token{}, nil
	case ExpiredToken:
		lifetime = -time.Hour
	case ForeignToken:
		source = foreignIssuer
	}
	from, err := source()
	if err != nil {
		return body.Token{}, err
	}
	text, err := from.Issue(token.Claims{MCPTTID: user, MCDataID: user, Expiry: a.world.Clock.Now().Add(lifetime)})
	if parts := strings.Split(text, "."); kind == UnsignedToken && err == nil {
		text = base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + "."
	}
	return body.NewToken(text), err
}

type verifier struct{ tokens *token.Verifier }

func (v verifier) Verify(ctx context.Context, text string) (signalling.Claims, error) {
	claims, err := v.tokens.Verify(ctx, text)
	return signalling.Claims(claims), err
}

type identityKeys struct {
	file []byte
	*mikey.Keys
}

// Identity keys are slow to make, so all worlds share them.
var (
	kms      = sync.OnceValues(func() (*mikey.KMS, error) { return mikey.NewKMS("kms.example.org", seeded("kms")) })
	issuedMu sync.Mutex
	issued   = map[calls.ID]identityKeys{}
)

func keysOf(id calls.ID) (keys identityKeys, err error) {
	const maxCached = 1024
	issuedMu.Lock()
	defer issuedMu.Unlock()
	if keys, ok := issued[id]; ok {
		return keys, nil
	}
	authority, err := kms()
	if err != nil {
		return keys, err
	}
	keys.file, err = authority.Issue(string(id), epoch, seeded(string(id)))
	if err != nil {
		return keys, err
	}
	keys.Keys, err = mikey.ParseKeys(keys.file)
	if err == nil && len(issued) < maxCached {
		issued[id] = keys
	}
	return keys, err
}
