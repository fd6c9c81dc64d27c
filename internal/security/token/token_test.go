package token

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	cryptorand "crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	issuerName = "https://idms.example.org"
	audience   = "mcptt"
)

var (
	start  = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	alice  = Claims{"sip:alice@example.org", "sip:alice.data@example.org", start.Add(time.Hour)}
	first  = must(NewIssuer(issuerName, audience, rand.NewChaCha8([32]byte{1})))
	second = must(NewIssuer(issuerName, audience, rand.NewChaCha8([32]byte{2})))
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wantError(t *testing.T, name string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want an error with %q", name, err, want)
	}
}

func fromFile(t testing.TB, jwks []byte) (*Verifier, error) {
	path := filepath.Join(t.TempDir(), "jwks.json")
	if err := os.WriteFile(path, jwks, 0o600); err != nil {
		t.Fatal(err)
	}
	return NewVerifier(Config{issuerName, audience, path, func() time.Time { return start }})
}

type claims map[string]any

// signed returns alice's token with some claims changed.
func signed(signer jose.Signer, changes claims) string {
	c := claims{"iss": issuerName, "aud": audience, "exp": alice.Expiry.Unix(), "mcptt_id": alice.MCPTTID, "mcdata_id": alice.MCDataID}
	maps.Copy(c, changes)
	return must(must(signer.Sign(must(json.Marshal(c)))).CompactSerialize())
}

func signerOf(algorithm jose.SignatureAlgorithm, key any) jose.Signer {
	return must(jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, nil))
}

func TestVerifyAccepts(t *testing.T) {
	rsaKey, ecKey := must(rsa.GenerateKey(cryptorand.Reader, 2048)), must(ecdsa.GenerateKey(elliptic.P256(), cryptorand.Reader))
	keys := append(must(parseKeys(first.JWKS())), jose.JSONWebKey{Key: rsaKey.Public()}, jose.JSONWebKey{Key: ecKey.Public()})
	jwks := string(must(json.Marshal(jose.JSONWebKeySet{Keys: keys})))
	v := must(fromFile(t, []byte("\uFEFF"+strings.Replace(jwks, "[", "[\r\n{\"kty\":\"new\"},", 1))))
	for name, token := range map[string]string{
		"our issuer":         must(first.Issue(alice)),
		"RS256":              signed(signerOf(jose.RS256, rsaKey), nil),
		"ES256":              signed(signerOf(jose.ES256, ecKey), nil),
		"several audiences":  signed(first.signer, claims{"aud": []string{"kms", audience}}),
		"a fast clock":       signed(first.signer, claims{"nbf": start.Add(leeway).Unix()}),
		"an upper-case host": signed(first.signer, claims{"mcptt_id": "sip:alice@EXAMPLE.org"}),
	} {
		if got, err := v.Verify(t.Context(), token); err != nil || got != alice {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestVerifyRefuses(t *testing.T) {
	v := must(fromFile(t, first.JWKS()))
	good := strings.Split(must(first.Issue(alice)), ".")
	bob := strings.Split(signed(first.signer, claims{"mcptt_id": "sip:bob@example.org"}), ".")
	for name, c := range map[string]struct{ token, want string }{
		"empty":          {"", "not a signed JWT"},
		"huge":           {strings.Repeat("a", maxToken+1), "longer than"},
		"unsigned":       {base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + good[1] + ".", "asymmetric"},
		"HMAC":           {signed(signerOf(jose.HS256, first.JWKS()), nil), "asymmetric"},
		"foreign key":    {must(second.Issue(alice)), "unknown key"},
		"swapped claims": {good[0] + "." + bob[1] + "." + good[2], "signature is wrong"},
		"issuer":         {signed(first.signer, claims{"iss": "other"}), "issuer is not"},
		"audience":       {signed(first.signer, claims{"aud": "other"}), "audience"},
		"no audience":    {signed(first.signer, claims{"aud": []string{}}), "audience"},
		"no expiry":      {signed(first.signer, claims{"exp": nil}), "no expiry"},
		"expired":        {signed(first.signer, claims{"exp": start.Unix()}), "expired at 2030-01-01"},
		"early":          {signed(first.signer, claims{"nbf": start.Add(leeway).Unix() + 1}), "not valid yet"},
		"no identity":    {signed(first.signer, claims{"mcptt_id": nil, "MCPTT_ID": alice.MCPTTID}), "no mcptt_id"},
		"a number":       {signed(first.signer, claims{"mcptt_id": 7}), "malformed"},
		"a header":       {signed(first.signer, claims{"mcptt_id": "sip:a@b\r\nX: y"}), "mcptt_id is not"},
		"bad MCData ID":  {signed(first.signer, claims{"mcdata_id": "alice"}), "mcdata_id is not"},
	} {
		_, err := v.Verify(t.Context(), c.token)
		wantError(t, name, err, c.want)
		if err != nil && strings.Contains(err.Error(), "eyJ") {
			t.Errorf("%s: the token shows in %v", name, err)
		}
	}
}

func FuzzVerify(f *testing.F) {
	v := must(fromFile(f, first.JWKS()))
	f.Add(must(first.Issue(alice)))
	f.Fuzz(func(t *testing.T, token string) {
		if got, err := v.Verify(t.Context(), token); err == nil && got != alice {
			t.Errorf("accepted %v", got)
		}
	})
}
