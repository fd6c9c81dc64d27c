package admin

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
)

// record hands a request to a handler, with no socket. Each field is "Name: value".
func record(h http.Handler, method, path, content string, fields ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, "http://127.0.0.1:8080"+path, strings.NewReader(content))
	for _, field := range fields {
		if name, value, _ := strings.Cut(field, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Set(name, value)
		}
	}
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func TestATokenIsRequiredOffLoopback(t *testing.T) {
	h := newWorld(t, "").handler
	everywhere := netip.AddrPortFrom(netip.IPv4Unspecified(), 80) // nothing is bound
	for _, c := range []struct {
		listen       netip.AddrPort
		token, cause string
	}{
		{loopback, "", ""},
		{netip.MustParseAddrPort("[::1]:80"), "", ""},
		{everywhere, "secret\n", ""},
		{everywhere, "", "a token is required"},
		{netip.AddrPortFrom(netip.IPv6Unspecified(), 80), "", "a token is required"},
		{netip.AddrPort{}, "", "a token is required"},
		{loopback, "\n", "printable ASCII"},
		{loopback, "two words", "printable ASCII"},
	} {
		_, err := New(Config{Engine: h.engine, Directory: h.directory, Listen: c.listen, Token: c.token})
		if (err == nil) != (c.cause == "") || err != nil && !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s with %q: got %v, want %q", c.listen, c.token, err, c.cause)
		}
	}
}

func TestGuard(t *testing.T) {
	open, locked := newWorld(t, "").handler, newWorld(t, "secret\n").handler
	const bearer = "Authorization: Bearer secret"
	for _, c := range []struct {
		h      *Handler
		fields []string
		status int // zero for a request that passes
	}{
		{open, nil, 0},
		{open, []string{"Host: LocalHost:8080"}, 0},
		{open, []string{"Host: [::1]:8080"}, 0},
		{open, []string{"Origin: http://127.0.0.1:8080"}, 0},
		{open, []string{"Sec-Fetch-Site: none"}, 0},
		{open, []string{"Host: rebound.invalid:8080", "Sec-Fetch-Site: same-origin"}, 403},
		{open, []string{"Host: 127.0.0.1.invalid"}, 403},
		{open, []string{"Host: "}, 403},
		{open, []string{"Origin: http://127.0.0.1:8081"}, 403},
		{open, []string{"Origin: null"}, 403},
		{open, []string{"Sec-Fetch-Site: same-site"}, 403},
		{open, []string{"Sec-Fetch-Site: cross-site"}, 403},
		{locked, []string{bearer}, 0},
		{locked, []string{"Authorization: bearer  secret", "Host: mcptt.invalid"}, 0},
		{locked, nil, 401},
		{locked, []string{"Authorization: Bearer "}, 401},
		{locked, []string{bearer + "s"}, 401},
		{locked, []string{"Authorization: Basic secret"}, 401},
		{locked, []string{bearer, "Sec-Fetch-Site: cross-site"}, 403},
	} {
		for route, passed := range map[string]int{
			"GET /v1/calls": 200, "GET /v1/calls/x": 404, "DELETE /v1/calls/x": 404, "OPTIONS /v1/calls/x": 405,
			"DELETE /v1/ambient": 400, "GET /v1/groups": 200, "DELETE /v1/groups/x/emergency": 400, "GET /v1/users": 200,
			"GET /v1/regroups": 200, "POST /v1/regroups": 415, "DELETE /v1/regroups/x": 400, "GET /metrics": 200,
		} {
			mux := http.NewServeMux()
			mux.Handle("/", c.h)
			mux.Handle("/metrics", c.h.Guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
			method, path, _ := strings.Cut(route, " ")
			got, want := record(mux, method, path, patch, c.fields...), c.status
			if want == 0 {
				want = passed
			}
			if got.Code != want || (got.Header().Get("WWW-Authenticate") != "") != (want == 401) {
				t.Errorf("%s with %q: got %d %s, want %d", route, c.fields, got.Code, got.Body, want)
			}
			checkConfined(t, route, got.Header())
		}
	}
}

func checkConfined(t *testing.T, what string, h http.Header) {
	t.Helper()
	if !strings.Contains(h.Get("Content-Security-Policy"), "frame-ancestors 'none'") ||
		h.Get("X-Content-Type-Options") != "nosniff" || h.Get("Access-Control-Allow-Origin") != "" {
		t.Errorf("%s is not confined: %v", what, h)
	}
}

func TestThePageNeedsNoToken(t *testing.T) {
	h := newWorld(t, "secret").handler
	files, err := page.ReadDir("page")
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		path := strings.Replace("/page/"+file.Name(), "/page/index.html", "/", 1)
		got := record(h, "GET", path, "")
		if got.Code != 200 || got.Body.Len() == 0 {
			t.Errorf("%s: got %d", path, got.Code)
		}
		checkConfined(t, path, got.Header())
	}
}
