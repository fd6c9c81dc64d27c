package testbed

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"go.yaml.in/yaml/v3"
)

// A Server is one `mcptt serve`. Its Process is the latest that Start began.
type Server struct {
	*Process
	SIP   netip.AddrPort // UDP and TCP
	TLS   netip.AddrPort // set by ListenTLS
	Admin netip.AddrPort
	// Config is the path of the configuration file.
	Config string
	// Env is added to the environment of the process.
	Env []string
	// Program, if set, is run in place of the command that is built from this checkout.
	Program string

	t        testing.TB
	settings map[string]any // all that Configure has merged; nil for a server from FromFile
}

// New returns a server that is not yet started, for the domain example.org, with open authorisation and PCMA.
func New(t testing.TB) *Server {
	t.Helper()
	ip := Address()
	s := FromFile(t, filepath.Join(t.TempDir(), "mcptt.yaml"), netip.AddrPortFrom(ip, 15060), netip.AddrPortFrom(ip, 18080))
	s.settings = map[string]any{}
	s.Configure(`
domain: example.org
auth: {mode: open}
sip: {listen: ["udp://%[1]s", "tcp://%[1]s"]}
media: {codecs: [PCMA]}
admin: {listen: "%[2]s"}`, s.SIP, s.Admin)
	return s
}

// FromFile returns a server for an existing configuration, which says that it listens at these addresses.
func FromFile(t testing.TB, config string, sip, admin netip.AddrPort) *Server {
	return &Server{t: t, Config: config, SIP: sip, Admin: admin}
}

// Configure merges formatted YAML into the configuration, key by key, and writes the file.
func (s *Server) Configure(format string, args ...any) {
	s.t.Helper()
	if s.settings == nil {
		s.t.Fatalf("%s is not the test's to change", s.Config)
	}
	var more map[string]any
	check(s.t, yaml.Unmarshal(fmt.Appendf(nil, format, args...), &more))
	merge(s.settings, more)
	data, err := yaml.Marshal(s.settings)
	check(s.t, err)
	s.WriteFile(filepath.Base(s.Config), data)
}

func merge(into, from map[string]any) {
	for key, old := range into {
		old, wasMap := old.(map[string]any)
		if more, isMap := from[key].(map[string]any); wasMap && isMap {
			merge(old, more)
			delete(from, key)
		}
	}
	maps.Copy(into, from)
}

// WriteFile writes a file beside the configuration.
func (s *Server) WriteFile(name string, data []byte) {
	s.t.Helper()
	check(s.t, os.WriteFile(filepath.Join(filepath.Dir(s.Config), name), data, 0o600))
}

// Launch starts the process, and does not wait for it. A test that fails shows its log, and one
// fails whose server logged a panic.
func (s *Server) Launch() {
	s.t.Helper()
	cmd := exec.Command(cmp.Or(s.Program, Binary(s.t)), "serve", "--config", s.Config)
	cmd.Env = append(os.Environ(), s.Env...)
	p := Run(s.t, cmd)
	s.Process = p
	s.t.Cleanup(func() {
		log := p.Output()
		if strings.Contains(log, "panic") {
			s.t.Errorf("the server at %s panicked", s.SIP)
		}
		if s.t.Failed() {
			s.t.Logf("the log of the server at %s:\n%s", s.SIP, Tail(log))
		}
	})
}

// Start is Launch, and waits until the server is ready. It also starts one again that has ended.
func (s *Server) Start() {
	s.t.Helper()
	s.Launch()
	Eventually(s.t, func() error {
		// Until the process has spoken, whatever answers at its address may be another's.
		silent := s.Output() == ""
		if s.Exited() {
			s.t.Fatalf("the server ended: %v", s.err)
		}
		if silent {
			return fmt.Errorf("the server at %s has logged nothing", s.SIP)
		}
		status, text, err := s.request(http.MethodGet, "/readyz", "")
		if err == nil && status != http.StatusOK {
			return fmt.Errorf("/readyz: %d %s", status, text)
		}
		return err
	})
}

// Stop sends SIGTERM, and fails the test unless the server then ends with status 0.
func (s *Server) Stop() {
	s.t.Helper()
	s.Signal(syscall.SIGTERM)
	if err := s.Wait(2 * Patience); err != nil {
		s.t.Errorf("after SIGTERM: %v", err)
	}
}
