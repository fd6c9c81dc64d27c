// Package demo runs a server and soft clients on loopback sockets, draws what passes between them,
// and checks what each client got. [Run] plays one of the [Names].
package demo

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/serve"
	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/ladder"
)

const configuration = `
domain: example.org
sip: {listen: udp://127.0.0.1:0}
media: {codecs: [PCMA]}
auth: {mode: open}
location: {authorised: [dispatch]}
policy: {release_when_initiator_leaves: true}
groups:
  fire: {members: [alice, bob, carol, dispatch]}
users:
  alice: {rights: [private]}
  bob: {rights: [private, emergency]}
  dispatch: {rights: [private, cancel-emergency, remote-ambient]}
`

const server = "server"

// Names lists the demonstrations.
func Names() []string { return slices.Sorted(maps.Keys(scenes)) }

// Run plays one demonstration. It returns the packets, even if a check has failed.
func Run(ctx context.Context, name string, out io.Writer) ([]ladder.Packet, error) {
	scene, ok := scenes[name]
	if !ok {
		return nil, fmt.Errorf("there is no demonstration %q", name)
	}
	return scene.run(ctx, out, udp.System{}, 10*time.Second)
}

// run gives the relay the network, and each step the patience.
func (sc scene) run(ctx context.Context, out io.Writer, network udp.Network, patience time.Duration) ([]ladder.Packet, error) {
	c, err := config.Parse("demo.yaml", []byte(configuration))
	if err != nil {
		return nil, err
	}
	capture := &capture{names: map[netip.AddrPort]string{}}
	node, err := serve.Start(c, serve.Options{Tap: capture.tap, MediaNetwork: tappedNetwork{network, capture}})
	if err != nil {
		return nil, err
	}
	defer node.Close()
	s := &stage{patience: patience, capture: capture, server: node.Endpoints()[0].Addr, parties: map[string]*radio.Radio{}}
	capture.name(s.server, server)
	signingIn := maxPackets // how many packets the ladder leaves out: all, until everyone has signed in
	failure := radio.Run(ctx, func(t radio.T) {
		s.T = t
		for _, name := range sc.cast {
			s.enter(name)
		}
		signingIn = len(capture.all())
		sc.play(s)
		s.checkSilence()
	})

	packets := capture.all()
	capture.mu.Lock()
	options := ladder.Options{Names: maps.Clone(capture.names), Order: slices.Insert(slices.Clone(sc.cast), 1, server), Brief: true}
	capture.mu.Unlock()
	fmt.Fprintf(out, "%s\nEveryone has registered with udp://%s and affiliated to the group fire.\n\n", sc.title, s.server)
	fmt.Fprintln(out, ladder.New(packets[min(signingIn, len(packets)):], options).Text())
	for _, finding := range s.findings {
		fmt.Fprintln(out, "ok ", finding)
	}
	return slices.DeleteFunc(packets, func(p ladder.Packet) bool { return p.Kind == ladder.Note }), failure
}
