package signalling_test

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"reflect"
	"sync"
	"testing"
	"time"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.uber.org/goleak"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/format/brief"
	"github.com/isfocus/mcptt/media"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// deadline bounds each wait. A test that passes never uses it up.
const deadline = 15 * time.Second

const documentsText = `
groups:
  fire: {members: [alice, bob, carol]}
  police: {members: [dave, erin, frank]}
  aid: {members: [alice, zoe@partner.example.org]}
users:
  alice: {rights: [emergency, cancel-emergency, private]}
  bob: {rights: [private]}
  dave: {rights: [emergency]}
`

var (
	ipv4 = netip.MustParseAddr("127.0.0.1")
	ipv6 = netip.IPv6Loopback()
)

func id(name string) calls.ID { return must(brief.Domain("example.org").ID(name)) }

func directoryOf(text string) *documents.Directory {
	return must(documents.New(must(brief.Parse("documents", []byte(text), "example.org"))))
}

// A setup says how a test's server differs from the usual one: open, over UDP on 127.0.0.1.
type setup struct {
	transport signalling.Transport
	host      netip.Addr
	alsoTCP   bool // it has a second listener
	engine    engine.Config
	sip       signalling.Config
	media     media.Config
}

// A world is a server on real sockets, with all that it reports.
type world struct {
	*engine.Engine
	t        *testing.T
	server   *signalling.Server
	endpoint signalling.Endpoint
	relay    *media.Relay
	spans    *tracetest.InMemoryExporter
	metrics  *sdkmetric.ManualReader

	mu  sync.Mutex
	log bytes.Buffer
}

func start(t *testing.T, s setup) *world {
	t.Helper()
	w := &world{t: t, spans: tracetest.NewInMemoryExporter(), metrics: sdkmetric.NewManualReader()}
	s.host = cmp.Or(s.host, ipv4)
	s.media.Address = cmp.Or(s.media.Address, s.host)
	w.relay = must(media.NewRelay(s.media))
	if s.engine.Directory == nil {
		s.engine.Directory = directoryOf(documentsText)
	}
	s.engine.Media = w.relay
	s.engine.Logger = slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s.engine.TracerProvider = sdktrace.NewTracerProvider(sdktrace.WithSyncer(w.spans))
	s.engine.MeterProvider = sdkmetric.NewMeterProvider(sdkmetric.WithReader(w.metrics))
	w.Engine = must(engine.New(s.engine))

	s.sip.Domain = cmp.Or(s.sip.Domain, "example.org")
	s.sip.Auth.Open = s.sip.Auth.Verifier == nil
	s.sip.Listen = []signalling.Endpoint{{Transport: cmp.Or(s.transport, signalling.UDP), Addr: netip.AddrPortFrom(s.host, 0)}}
	if s.alsoTCP {
		s.sip.Listen = append(s.sip.Listen, signalling.Endpoint{Transport: signalling.TCP, Addr: netip.AddrPortFrom(s.host, 0)})
	}
	s.sip.ServerTLS, s.sip.ClientTLS = certificates()
	w.server = must(signalling.New(w.Engine, s.sip))
	w.endpoint = w.server.Endpoints()[0]
	t.Cleanup(func() {
		equal(t, "Close", w.server.Close(), nil)
		w.Close()
		w.relay.Close()
		if log := w.logged(); t.Failed() {
			t.Log(log[max(0, len(log)-2000):])
		}
	})
	return w
}

// certificates returns the two sides' settings for one self-signed certificate.
var certificates = sync.OnceValues(func() (server, client *tls.Config) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{IPAddresses: []net.IP{ipv4.AsSlice(), ipv6.AsSlice()}, NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(der)))
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}, &tls.Config{RootCAs: roots}
})

func (w *world) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(line)
}

func (w *world) logged() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.String()
}

// metric adds up a metric's series: all of them, or those that have an attribute of the given value.
func (w *world) metric(name, value string) (sum int64) {
	var all metricdata.ResourceMetrics
	equal(w.t, "Collect", w.metrics.Collect(context.Background(), &all), nil)
	for _, m := range all.ScopeMetrics[0].Metrics {
		counter, _ := m.Data.(metricdata.Sum[int64])
		gauge, _ := m.Data.(metricdata.Gauge[int64])
		for _, p := range append(counter.DataPoints, gauge.DataPoints...) {
			matches := value == ""
			for _, a := range p.Attributes.ToSlice() {
				matches = matches || a.Value.String() == value
			}
			if m.Name == name && matches {
				sum += p.Value
			}
		}
	}
	return sum
}

func (w *world) calls() []engine.CallStatus { return must(w.Calls(context.Background())) }

// eventually waits until the state is as wanted.
func eventually[T any](t *testing.T, what string, state func() T, want T) {
	t.Helper()
	for deadline := time.Now().Add(deadline); !reflect.DeepEqual(state(), want); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%s: still %v, want %v", what, state(), want)
		}
	}
}

// endsClean releases every call, and checks that nothing is left of any.
func (w *world) endsClean() {
	w.t.Helper()
	for _, c := range w.calls() {
		_ = w.ReleaseCall(context.Background(), c.ID) // it may have ended meanwhile
	}
	eventually(w.t, "what is held", func() string {
		return fmt.Sprintf("%d calls, %d legs, %d ports, %d of SIP", len(w.calls()), w.metric("mcptt.legs.active", ""), w.relay.Stats().Ports, (*wiring.Of(w.server)).Held())
	}, "0 calls, 0 legs, 0 ports, 0 of SIP")
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
