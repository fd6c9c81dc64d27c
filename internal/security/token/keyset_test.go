package token

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// A provider serves the keys of an issuer, or fails if it has none.
type provider struct {
	issuer  atomic.Pointer[Issuer]
	fetches atomic.Int32
}

func (p *provider) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	p.fetches.Add(1)
	if issuer := p.issuer.Load(); issuer != nil {
		_, _ = w.Write(issuer.JWKS())
	} else {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
}

func fromServer(t *testing.T, handler http.Handler, now *time.Time) *Verifier {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return must(NewVerifier(Config{issuerName, audience, server.URL, func() time.Time { return *now }}))
}

func TestKeysFromAURL(t *testing.T) {
	var p provider
	now := start
	v := fromServer(t, &p, &now)
	for _, step := range []struct {
		name           string
		wait           time.Duration
		serving, token *Issuer
		want           string
		fetches        int32
	}{
		{"down at the start", 0, nil, first, "HTTP status 503", 1},
		{"up", minInterval, first, first, "", 2},
		{"cached", minInterval, first, first, "", 2},
		{"a foreign key is looked for once", 0, first, second, "unknown key", 3},
		{"and not again at once", minInterval - 1, second, second, "unknown key", 3},
		{"rotated", 1, second, second, "", 4},
		{"the old key is gone", 0, second, first, "unknown key", 4},
		{"stale while down", maxAge, nil, second, "", 5},
		{"withdrawn", minInterval, first, first, "", 6},
		{"and so refused", 0, first, second, "unknown key", 6},
	} {
		now = now.Add(step.wait)
		p.issuer.Store(step.serving)
		var callers sync.WaitGroup
		for range 8 {
			callers.Go(func() {
				if _, err := v.Verify(t.Context(), must(step.token.Issue(alice))); step.want != "" {
					wantError(t, step.name, err, step.want)
				} else if err != nil {
					t.Errorf("%s: %v", step.name, err)
				}
			})
		}
		callers.Wait()
		if got := p.fetches.Load(); got != step.fetches {
			t.Errorf("%s: %d fetches, want %d", step.name, got, step.fetches)
		}
	}
	now = now.Add(maxAge)
	p.issuer.Store(second)
	_, err := v.Verify(t.Context(), must(first.Issue(alice)))
	wantError(t, "a cached key that was withdrawn", err, "unknown key")
}

func TestBadProviders(t *testing.T) {
	for want, handler := range map[string]http.HandlerFunc{
		"longer than":       func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 2*maxKeySet)) },
		"redirected too":    func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/", http.StatusFound) },
		"deadline exceeded": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	} {
		v := fromServer(t, handler, &start)
		v.keys.timeout = time.Second
		_, err := v.Verify(t.Context(), must(first.Issue(alice)))
		wantError(t, want, err, want)
	}
}

func TestBadKeySets(t *testing.T) {
	weak := jose.JSONWebKey{Key: must(rsa.GenerateKey(rand.Reader, 1024)).Public()}
	for name, c := range map[string]struct {
		jwks []byte
		want string
	}{
		"not JSON":       {[]byte("<html>"), "not a JSON key set"},
		"symmetric":      {[]byte(`{"keys":[{"kty":"oct","k":"c2VjcmV0"}]}`), "no signing key"},
		"for encryption": {bytes.Replace(first.JWKS(), []byte(`"sig"`), []byte(`"enc"`), 1), "no signing key"},
		"weak":           {must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{weak}})), "no signing key"},
	} {
		_, err := fromFile(t, c.jwks)
		wantError(t, name, err, c.want)
	}
}

func TestBadConfig(t *testing.T) {
	for want, config := range map[string]Config{
		"no token issuer":   {"", audience, "jwks.json", time.Now},
		"no token audience": {issuerName, "", "jwks.json", time.Now},
		"absent.json":       {issuerName, audience, "absent.json", time.Now},
		"must be https":     {issuerName, audience, "http://idms.invalid/jwks", time.Now}, // refused, never fetched
	} {
		_, err := NewVerifier(config)
		wantError(t, want, err, want)
	}
}

func FuzzParseKeys(f *testing.F) {
	f.Add(first.JWKS())
	f.Fuzz(func(t *testing.T, data []byte) {
		keys, _ := parseKeys(data)
		for _, key := range keys {
			if !key.IsPublic() {
				t.Errorf("kept a key of type %T", key.Key)
			}
		}
	})
}
