package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// A guard decides who may use the API.
type guard struct {
	digest  []byte // of the token, so that a comparison does not tell its length; nil for none
	origins http.CrossOriginProtection
}

func newGuard(listen netip.AddrPort, token string) (*guard, error) {
	if token == "" {
		if !listen.Addr().IsLoopback() {
			return nil, fmt.Errorf("admin: %s is off loopback, so a token is required", listen)
		}
		return &guard{}, nil
	}
	token = strings.TrimSpace(token)
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errors.New("admin: the token must be one word of printable ASCII")
	}
	return &guard{digest: digest(token)}, nil
}

func digest(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

func (g *guard) check(r *http.Request) error {
	// CrossOriginProtection lets every GET through, but no other site has any business reading either.
	asChange := *r
	asChange.Method = http.MethodPost
	if g.origins.Check(&asChange) != nil {
		return failf(http.StatusForbidden, "the request comes from another site's page")
	}
	if g.digest == nil {
		return checkHost(r.Host)
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return failf(http.StatusUnauthorized, "a bearer token is required")
	}
	if subtle.ConstantTimeCompare(digest(strings.TrimSpace(token)), g.digest) != 1 {
		return failf(http.StatusUnauthorized, "the bearer token is wrong")
	}
	return nil
}

// checkHost stops DNS rebinding: a site that points its own name at loopback is our origin to a browser.
func checkHost(host string) error {
	name := (&url.URL{Host: host}).Hostname()
	if addr, _ := netip.ParseAddr(name); addr.IsLoopback() || strings.EqualFold(name, "localhost") {
		return nil
	}
	return failf(http.StatusForbidden, "without a token, Host must be localhost or a loopback address, not %.80q", host)
}

// confine keeps a response from being framed, embedded, sniffed or cached. Trusted Types make the
// browser itself refuse any string that the page would turn into markup.
func confine(h http.Header) {
	h.Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "+
		"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'")
	h.Set("X-Frame-Options", "DENY")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Referrer-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
}
