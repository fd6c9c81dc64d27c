//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/isfocus/mcptt/cmd/internal/load"
)

// mcpttConfig has the default limits. Its timers are long, so that no call or burst ends before the
// measure ends it.
const mcpttConfig = `domain: example.org
auth: {mode: open}
sip: {listen: "udp://127.0.0.1:0"}
media: {ports: 10000-29999}
policy: {release_when_initiator_leaves: %t}
service: {t1: 1h, t2: 1h}
`

// A deployment is what our server is configured with.
type deployment struct {
	name  string      // if the measure has several
	fleet load.Config // the groups of soft clients; the first member of each may call an emergency
	crowd roster      // the groups of lean phones
	env   []string
}

func fleetOf(groups, members int) load.Config {
	return load.Config{Domain: "example.org", User: "user%d", Group: "group%d", Groups: groups, Members: members}
}

func (d deployment) yaml() string {
	var b strings.Builder
	fmt.Fprintf(&b, mcpttConfig, d.crowd.groups > 0)
	b.WriteString(d.fleet.YAML())
	d.crowd.writeGroups(&b)
	b.WriteString("users:\n")
	for g := range d.fleet.Groups {
		fmt.Fprintf(&b, "  %s: {rights: [emergency]}\n", d.fleet.User.Name(g*d.fleet.Members+1))
	}
	d.crowd.writeUsers(&b)
	return b.String()
}

func (r *run) startMCPTT(d deployment) *process {
	name := strings.TrimSuffix("mcptt-"+d.name, "-")
	file := filepath.Join(r.dir, r.name+"-"+name+".yaml")
	check(os.WriteFile(file, []byte(d.yaml()), 0o600))
	return r.startChild(name, asMCPTT, d.env, file)
}

// deploy starts our server with a crowd.
func (r *run) deploy(d deployment) *crowd { return r.gather(r.startMCPTT(d), d.crowd) }

// profile profiles our server, if that was asked for, until the function that it returns is called.
// A server that has stopped is left for the measure to find.
func (r *run) profile(p *process) (stop func()) {
	if r.profiles == "" {
		return func() {}
	}
	base := filepath.Join(r.profiles, r.name+"-"+p.name)
	_, _ = p.ask("profile-cpu " + base + ".cpu.pprof")
	return func() { _, _ = p.ask("profile-heap " + base + ".heap.pprof") }
}

func (r *run) openFleet(server *process, c load.Config) *load.Fleet {
	c.Dialer.Server = server.addr
	for i := range clientHosts {
		c.Hosts = append(c.Hosts, clientHost(i))
	}
	fleet := must(load.Open(r.ctx, c))
	r.onCleanUp(fleet.Close)
	return fleet
}

// kamailioConfig is the least that proxies a call statefully and stays in its dialog: no
// accounting, authentication, location or logging. It runs with its fast allocator.
//
// It sends only from its loopback socket, which can reach nothing else. It relays only to a next hop
// that is a loopback address, and its resolver is allowed no attempt, so it looks up no name.
const kamailioConfig = `#!KAMAILIO
debug=0
log_stderror=yes
children=2
maxbuffer=4194304
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
use_dns_cache=no
dns_retr_no=0
mhomed=0
listen=udp:%s

loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "rr.so"
loadmodule "pv.so"
loadmodule "maxfwd.so"

request_route {
	if (method == "OPTIONS") {
		sl_send_reply("200", "OK");
		exit;
	}
	if (!mf_process_maxfwd_header("10")) exit;
	if (!loose_route() && method == "INVITE") record_route();
	if (!($nh(d) =~ "^127([.](1?[0-9]?[0-9]|2[0-4][0-9]|25[0-5])){3}$")) exit;
	t_relay();
}
`

func (r *run) startKamailio() (*process, error) {
	addr, err := freePort()
	if err != nil {
		return nil, err
	}
	file := filepath.Join(r.dir, "kamailio.cfg")
	if err := os.WriteFile(file, fmt.Appendf(nil, kamailioConfig, addr), 0o600); err != nil {
		return nil, err
	}
	cmd := exec.Command(tool("kamailio"), "-f", file, "-DD", "-E", "-m", "1024", "-x", "fm", "-Y", r.dir, "-w", r.dir)
	cmd.Env = append(os.Environ(), "RES_OPTIONS=attempts:0")
	p, err := r.start("kamailio", addr, cmd)
	if err != nil {
		return nil, err
	}
	_, err = p.exchange(fmt.Sprintf("OPTIONS sip:%s SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:9;rport;branch=z9hG4bK1\r\n"+
		"From: <sip:bench@example.org>;tag=1\r\nTo: <sip:%[1]s>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n", addr))
	return p, err
}

// startRTPEngine gives it one thread, so that it wakes once for a burst of packets.
func (r *run) startRTPEngine() (*process, error) {
	addr, err := freePort()
	if err != nil {
		return nil, err
	}
	return r.start("rtpengine", addr, exec.Command(tool("rtpengine"), "--config-file=none", "--foreground", "--log-stderr", "--log-level=3",
		"--table=-1", "--num-threads=1", "--interface=127.0.0.1", "--listen-ng="+addr.String(), "--port-min=30000", "--port-max=32000"))
}

// forward has rtpengine connect two ports as one call, and returns where the first is to send.
func forward(engine *process, from, to netip.AddrPort) (netip.AddrPort, error) {
	command := func(name string, media netip.AddrPort, fields ...string) (string, error) {
		sdp := fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n", media.Addr(), media.Port())
		request := fmt.Sprintf("%s%d d", name, to.Port()) // a cookie, and a dictionary in bencode
		for _, field := range append(fields, "command", name, "call-id", to.String(), "from-tag", "a", "sdp", sdp) {
			request += fmt.Sprintf("%d:%s", len(field), field)
		}
		return engine.exchange(request + "e")
	}
	if _, err := command("offer", from); err != nil {
		return netip.AddrPort{}, err
	}
	answer, err := command("answer", to, "to-tag", "b")
	if err != nil {
		return netip.AddrPort{}, err
	}
	return audioAddress(answer)
}

// audioAddress finds the audio port in the SDP of a server on loopback.
func audioAddress(text string) (netip.AddrPort, error) {
	var port uint16
	_, rest, _ := strings.Cut(text, "m=audio ")
	if _, err := fmt.Sscan(rest, &port); err != nil {
		return netip.AddrPort{}, fmt.Errorf("there is no audio port in %q", text)
	}
	return netip.AddrPortFrom(loopback, port), nil
}

// tool finds a program, also where Debian puts daemons.
func tool(name string) string {
	if path, err := exec.LookPath("/usr/sbin/" + name); err == nil {
		return path
	}
	return name
}
