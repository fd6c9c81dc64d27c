package load

import (
	"crypto/rand"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/serve"
	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/token"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const open = "{mode: open}"

// start serves two groups of three.
func start(t *testing.T, o serve.Options, auth string) Config {
	t.Helper()
	c := Config{Domain: "example.org", User: "user%d", Group: "group%d", Groups: 2, Members: 3}
	text := "domain: example.org\nsip: {listen: udp://127.0.0.1:0}\nauth: " + auth + "\n" + c.YAML()
	parsed, err := config.Parse(filepath.Join(t.TempDir(), "mcptt.yaml"), []byte(text))
	check(t, err)
	node, err := serve.Start(parsed, o)
	check(t, err)
	t.Cleanup(func() { node.Close() })
	c.Dialer.Server = node.Endpoints()[0].Addr
	return c
}

func TestRunMeasuresEverything(t *testing.T) {
	t.Parallel()
	r, err := Run(t.Context(), start(t, serve.Options{}, open), Plan{Duration: time.Second, Burst: 100 * time.Millisecond, Bursts: 2})
	check(t, err)
	if r.Clients != 6 || len(r.Failures) > 0 || r.SetUp.Count != r.Calls || r.Access.Count != r.Bursts ||
		r.LateEntry.Count == 0 || r.Expected == 0 || r.RelayDelay.Count != r.Expected-r.Lost || r.Loss.P50 > 50 {
		t.Error(r.Table())
	}
}

func TestRefusalsAreReported(t *testing.T) {
	t.Parallel()
	c := start(t, serve.Options{}, open)
	c.Group = "unknown%d"
	r, err := Run(t.Context(), c, Plan{Duration: time.Second, Burst: Interval, Bursts: 1})
	if err == nil && (r.Err(100) == nil || !strings.Contains(r.Table(), "failed with 4")) {
		t.Error(r.Table())
	} else if err != nil && !strings.Contains(err.Error(), "affiliation failed with 4") {
		t.Error(err)
	}
}

func TestTokens(t *testing.T) {
	t.Parallel()
	issuer, err := token.NewIssuer("urn:test", "mcptt", rand.Reader)
	check(t, err)
	keys := filepath.Join(t.TempDir(), "jwks.json")
	check(t, os.WriteFile(keys, issuer.JWKS(), 0o600))
	c := start(t, serve.Options{}, fmt.Sprintf("{issuer: 'urn:test', audience: mcptt, jwks: %q}", keys))
	if _, err := Open(t.Context(), c); err == nil {
		t.Fatal("clients with no token were served")
	}
	c.Token = func(user string) (body.Token, error) {
		text, err := issuer.Issue(token.Claims{MCPTTID: calls.ID("sip:" + user + "@example.org"), Expiry: time.Now().Add(time.Hour)})
		return body.NewToken(text), err
	}
	f, err := Open(t.Context(), c)
	check(t, err)
	defer f.Close()
	check(t, f.Groups[0].Call(t.Context(), client.Priority{}))
}

// lossy is a network that sends the third packet of speech twice, and not the fourth.
type lossy struct {
	udp.Socket
	speech *atomic.Int32
}

func (l lossy) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (udp.Socket, error) {
	socket, err := udp.System{}.Listen(addr, receive)
	return lossy{socket, l.speech}, err
}

func (l lossy) Send(packet []byte, to ...netip.AddrPort) int {
	if isSpeech(packet) {
		switch l.speech.Add(1) {
		case 3:
			l.Socket.Send(packet, to...)
		case 4:
			return len(to)
		}
	}
	return l.Socket.Send(packet, to...)
}

func TestLossIsNotHiddenByDuplicates(t *testing.T) {
	t.Parallel()
	f, err := Open(t.Context(), start(t, serve.Options{MediaNetwork: lossy{speech: new(atomic.Int32)}}, open))
	check(t, err)
	defer f.Close()
	check(t, f.Groups[0].Call(t.Context(), client.Priority{}))
	check(t, f.Groups[0].Talk(t.Context(), 20*Interval))
	if r := f.Take(); r.Expected != 40 || r.Lost < 2 || r.Err(4) == nil || r.Err(100) != nil {
		t.Error(r.Table())
	}
}

func TestHistogram(t *testing.T) {
	var h Histogram
	for ms := range 200 {
		h.Add(time.Duration(ms+1) * time.Millisecond)
	}
	p := h.Take()
	for want, got := range map[float64]float64{100: p.P50, 190: p.P95, 198: p.P99, 200: p.Max} {
		if math.Abs(got/want-1) > 0.005 {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	h.Add(-time.Second)
	h.Add(time.Hour)
	if p := h.Take(); p.Count != 2 {
		t.Errorf("got %+v", p)
	}
}

func TestBadConfigurations(t *testing.T) {
	for want, c := range map[string]Config{
		"at least 1 group": {Members: 2},
		"2 members":        {Groups: 1, Members: 1},
		"50000 clients":    {Groups: math.MaxInt, Members: 2},
		"needs one %d":     {Groups: 1, Members: 2, User: "alice"},
	} {
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
