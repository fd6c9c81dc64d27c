//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/reference"
)

// A script says what one SIPp does. Steps are files of testdata/sipp.
type script struct {
	transport string // udp, the default, or tcp
	at        netip.AddrPort
	service   string   // the user part of the identity that it addresses
	fields    []string // one line for each call
	steps     []string
	// besides is run for each request that comes outside the calls of steps.
	besides []string
	args    []string
}

func sippAddress() netip.AddrPort { return netip.AddrPortFrom(testbed.Address(), 15062) }

// A sipp is a running SIPp.
type sipp struct {
	*testbed.Process
	t   *testing.T
	dir string
}

// scenario joins steps into one file.
func scenario(t *testing.T, steps []string) string {
	t.Helper()
	text := `<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<scenario name="joined">`
	for _, step := range steps {
		data, err := os.ReadFile(filepath.Join("..", "..", "..", "testdata", "sipp", step+".xml"))
		if err != nil {
			t.Fatal(err)
		}
		text += find(`(?s)<scenario [^>]*>(.*)</scenario>`, string(data))
	}
	// SIPp refuses a variable that is set and never read.
	if strings.Contains(text, `assign_to="remote"`) {
		text += `<Reference variables="local,remote"/>`
	}
	return tempFile(t, text+"\n</scenario>\n")
}

func tempFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func (s *server) sipp(c script) *sipp {
	t := s.t
	t.Helper()
	if !c.at.IsValid() {
		c.at = sippAddress()
	}
	ip, mode := c.at.Addr().String(), "u1"
	if c.transport == "tcp" {
		mode = "t1"
	}
	args := []string{
		s.SIP.String(), "-sf", scenario(t, c.steps), "-t", mode, "-nostdin", "-timeout", "180",
		"-i", ip, "-p", strconv.Itoa(int(c.at.Port())), "-bind_local", "-mi", ip, "-mp", "16000", "-ci", ip,
		"-inf", tempFile(t, "SEQUENTIAL\n"+strings.Join(c.fields, "\n")+"\n"), "-m", strconv.Itoa(len(c.fields)),
		"-trace_msg", "-message_file", "messages", "-trace_err", "-error_file", "errors",
	}
	if c.service != "" {
		args = append(args, "-s", c.service)
	}
	if c.besides != nil {
		args = append(args, "-oocsf", scenario(t, c.besides))
	}
	p := &sipp{t: t, dir: t.TempDir()}
	cmd := exec.Command(reference.Tool(t, "sipp"), append(args, c.args...)...)
	cmd.Dir = p.dir
	p.Process = testbed.Run(t, cmd)
	t.Cleanup(func() {
		for _, m := range p.trace() {
			if m.direction == received {
				s.audit.add(m.message)
			}
		}
		if t.Failed() {
			t.Logf("SIPp %v %v:\n%s\n%s", c.steps, c.besides, testbed.Tail(p.read("errors")), testbed.Tail(p.read("messages")))
		}
	})
	return p
}

// awaitListening waits for a SIPp that begins by receiving. Over UDP, the server would send again.
func (p *sipp) awaitListening(c script) {
	p.t.Helper()
	if c.transport != "tcp" {
		return
	}
	ip := c.at.Addr().As4()
	listening := fmt.Sprintf("%02X%02X%02X%02X:%04X 00000000:0000 0A", ip[3], ip[2], ip[1], ip[0], c.at.Port())
	testbed.Eventually(p.t, func() error {
		// A probe would count as the one connection that SIPp serves.
		if table, err := os.ReadFile("/proc/net/tcp"); !strings.Contains(string(table), listening) {
			return fmt.Errorf("SIPp does not listen at %s: %w", c.at, err)
		}
		return nil
	})
}

func (p *sipp) read(name string) string {
	data, _ := os.ReadFile(filepath.Join(p.dir, name)) // SIPp makes it when it has something to write
	return string(data)
}

// succeeds waits for SIPp's own verdict that every call followed the scenario.
func (p *sipp) succeeds() {
	p.t.Helper()
	if err := p.Wait(3 * time.Minute); err != nil {
		p.t.Fatalf("SIPp: %v\n%s", err, testbed.Tail(p.Output()))
	}
}

const sent, received = "sent", "received"

// A traced is an entry of SIPp's message log.
type traced struct {
	message
	direction string
	time      time.Time
}

var traceEntry = regexp.MustCompile(`-{20,} (\S+ \S+)\n\w+ message (sent|received) [(\[](\d+)\]? bytes[) ]:\n\n`)

func (p *sipp) trace() (all []traced) {
	log := p.read("messages")
	for _, at := range traceEntry.FindAllStringSubmatchIndex(log, -1) {
		when, err := time.Parse(time.DateTime, log[at[2]:at[3]])
		if err != nil {
			p.t.Fatal(err)
		}
		if length, _ := strconv.Atoi(log[at[6]:at[7]]); at[1]+length <= len(log) {
			all = append(all, traced{message(log[at[1] : at[1]+length]), log[at[4]:at[5]], when})
		}
	}
	return all
}

// await returns the first message of a kind that SIPp has sent or received.
func (p *sipp) await(direction string, status int, method string) (m traced) {
	p.t.Helper()
	testbed.Eventually(p.t, func() error {
		exited, all := p.Exited(), p.trace()
		if i := slices.IndexFunc(all, func(m traced) bool { return m.direction == direction && is(status, method)(m.message) }); i >= 0 {
			m = all[i]
			return nil
		}
		err := fmt.Errorf("SIPp has %s no %s with status %d", direction, method, status)
		if exited {
			p.t.Fatalf("%v, and has ended:\n%s", err, testbed.Tail(p.Output()))
		}
		return err
	})
	return m
}

// A way is how SIPp's users reach the server: registered with it, or behind a trusted peer.
type way struct {
	transport string
	peer      bool
}

func (w way) String() string {
	if w.peer {
		return "peer-" + w.transport
	}
	return "direct-" + w.transport
}

// user returns an identity without its scheme. Behind a peer each user has a domain, and so a route, of its own.
func (w way) user(name string) string {
	if w.peer {
		return name + "@" + name + ".example.org"
	}
	return name + "@example.org"
}

// arrange sets a server up for SIPps with these users, and returns the address of each.
func (w way) arrange(s *server, names ...string) map[string]netip.AddrPort {
	at := map[string]netip.AddrPort{}
	var peers, routes []string
	for _, name := range names {
		at[name] = sippAddress()
		peers = append(peers, at[name].Addr().String())
		routes = append(routes, fmt.Sprintf(`{match: "*@%[1]s.example.org", identity: "mcptt@%[1]s.example.org", via: "%[2]s://%[3]s"}`,
			name, w.transport, at[name]))
	}
	if w.peer {
		s.Configure(`sip: {trusted_peers: [%s], routes: [%s]}`, strings.Join(peers, ", "), strings.Join(routes, ", "))
	}
	return at
}

// caller starts a SIPp that calls: the participating function, or as a peer the controlling one.
func (w way) caller(s *server, controlling string, c script) *sipp {
	s.t.Helper()
	c.transport, c.service = w.transport, controlling
	if !w.peer {
		c.service, c.steps = "mcptt", append([]string{"register"}, c.steps...)
	}
	return s.sipp(c)
}

// callee starts a SIPp that is called, and waits until it can be. A client first takes the steps of enter.
func (w way) callee(s *server, c script, enter ...string) *sipp {
	s.t.Helper()
	c.transport = w.transport
	if w.peer {
		p := s.sipp(c)
		p.awaitListening(c)
		return p
	}
	c.service, c.besides, c.steps = "mcptt", c.steps, slices.Concat([]string{"register"}, enter, []string{"stay"})
	p := s.sipp(c)
	p.await(received, 200, "REGISTER")
	if enter != nil {
		p.await(received, 200, "PUBLISH")
	}
	return p
}
