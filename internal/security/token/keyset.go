package token

import (
	"context"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	maxKeySet    = 256 << 10
	maxKeys      = 64
	maxRedirects = 3
	minRSABits   = 2048

	fetchTimeout = 3 * time.Second
	maxAge       = 5 * time.Minute  // how long a withdrawn key is still believed
	minInterval  = 10 * time.Second // so that forged tokens cannot flood the identity provider
)

// A keySet is a cached JWKS (RFC 7517). It keeps its last keys while their source is down.
type keySet struct {
	name    string // safe to log
	open    func(context.Context) (io.ReadCloser, error)
	now     func() time.Time
	timeout time.Duration
	loading sync.Mutex            // held during a reload
	cache   atomic.Pointer[cache] // replaced whole by each try of the source, and never nil
}

type cache struct {
	keys          []jose.JSONWebKey
	loaded, tried time.Time // the last good try, and the last of all; zero before the first
	err           error     // of the last try
}

func openKeySet(source string, now func() time.Time) (*keySet, error) {
	s := &keySet{name: source, now: now, timeout: fetchTimeout}
	s.cache.Store(&cache{})
	if !strings.Contains(source, "://") {
		s.open = func(context.Context) (io.ReadCloser, error) { return os.Open(source) }
		return s, s.reload(context.Background()).err
	}
	u, err := url.Parse(source)
	if err != nil {
		return nil, fmt.Errorf("the JWKS URL is malformed: %w", errors.Unwrap(err))
	}
	s.name = u.Redacted()
	s.open = func(ctx context.Context) (io.ReadCloser, error) { return get(ctx, source) }
	return s, checkURL(u)
}

// verify returns the payload of a token that one of the keys has signed.
func (s *keySet) verify(ctx context.Context, token *jose.JSONWebSignature) ([]byte, error) {
	c := s.cache.Load()
	// One caller renews an old cache, and the others do not wait for it.
	if s.now().Sub(c.loaded).Abs() >= maxAge && s.loading.TryLock() {
		c = s.reload(ctx)
		s.loading.Unlock()
	}
	data, err := c.verify(token)
	if err == nil {
		return data, nil
	}
	// The issuer may have a new key, even under an old key ID.
	s.loading.Lock()
	latest := s.reload(ctx)
	s.loading.Unlock()
	if latest != c {
		data, err = latest.verify(token)
	}
	if err != nil && latest.err != nil {
		err = fmt.Errorf("%w; %w", err, latest.err)
	}
	return data, err
}

func (c *cache) verify(token *jose.JSONWebSignature) ([]byte, error) {
	header := token.Signatures[0].Header
	err := errors.New("the token is signed with an unknown key")
	for _, key := range c.keys {
		if differ(key.KeyID, header.KeyID) || differ(key.Algorithm, header.Algorithm) {
			continue
		}
		if data, failed := token.Verify(key.Key); failed == nil {
			return data, nil
		}
		err = errors.New("the token's signature is wrong")
	}
	return nil, err
}

// differ compares two optional parameters.
func differ(a, b string) bool { return a != "" && b != "" && a != b }

// reload reads the source, unless it was tried a moment ago. The caller holds s.loading.
func (s *keySet) reload(ctx context.Context) *cache {
	old := s.cache.Load()
	if !old.tried.IsZero() && s.now().Sub(old.tried).Abs() < minInterval {
		return old
	}
	// The result serves every caller, so one caller's giving up must not spoil it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.timeout)
	defer cancel()
	keys, err := s.read(ctx)
	now := s.now()
	c := &cache{keys: keys, loaded: now, tried: now}
	if err != nil {
		c.keys, c.loaded, c.err = old.keys, old.loaded, fmt.Errorf("JWKS %s: %w", s.name, err)
	}
	s.cache.Store(c)
	return c
}

func (s *keySet) read(ctx context.Context) ([]jose.JSONWebKey, error) {
	source, err := s.open(ctx)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	data, err := io.ReadAll(io.LimitReader(source, maxKeySet+1))
	if err != nil {
		return nil, err
	}
	return parseKeys(data)
}

// parseKeys returns the public signing keys of a JWKS, and passes over others (RFC 7517 5).
func parseKeys(data []byte) ([]jose.JSONWebKey, error) {
	if len(data) > maxKeySet {
		return nil, fmt.Errorf("longer than %d bytes", maxKeySet)
	}
	text, err := xmldoc.Decode(data)
	if err != nil {
		return nil, err
	}
	var set struct{ Keys []json.RawMessage }
	if err := json.Unmarshal(text, &set); err != nil {
		return nil, fmt.Errorf("not a JSON key set: %w", err)
	}
	if len(set.Keys) > maxKeys {
		return nil, fmt.Errorf("more than %d keys", maxKeys)
	}
	var keys []jose.JSONWebKey
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) != nil || differ(key.Use, "sig") {
			continue
		}
		key = key.Public()
		if r, ok := key.Key.(*rsa.PublicKey); key.Valid() && (!ok || r.N.BitLen() >= minRSABits) {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("no signing key of type EC, Ed25519, or RSA of %d bits or more", minRSABits)
	}
	return keys, nil
}

// checkURL refuses a source in which somebody on the path could put a key of their own.
func checkURL(u *url.URL) error {
	address, _ := netip.ParseAddr(u.Hostname())
	local := address.IsLoopback() || u.Hostname() == "localhost"
	if u.Scheme == "https" && u.Host != "" || u.Scheme == "http" && local {
		return nil
	}
	return fmt.Errorf("the JWKS URL %s must be https, or http on loopback", u.Redacted())
}

func get(ctx context.Context, address string) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	request.Close = true // the next fetch is minutes away
	client := http.Client{CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) > maxRedirects || next.URL.Scheme != request.URL.Scheme {
			return errors.New("redirected too often, or to another scheme")
		}
		return checkURL(next.URL)
	}}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		response.Body.Close()
		return nil, fmt.Errorf("HTTP status %d", response.StatusCode)
	}
	return response.Body, nil
}
