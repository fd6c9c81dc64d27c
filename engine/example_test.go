package engine_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/media"
)

// frontEnd is a host's own signalling. Send must not block: a real one queues for each client.
type frontEnd chan engine.Signal

func (f frontEnd) Send(s engine.Signal)           { f <- s }
func (frontEnd) CanReach(calls.ID) bool           { return false }
func (frontEnd) Resume(calls.LegID, []byte) error { return nil }

// A host with no SIP binds its clients, feeds the engine typed events, and carries out its signals.
func ExampleSignalling() {
	ctx := context.Background()
	e, err := engine.New(engine.Config{Directory: fireDirectory()})
	if err != nil {
		log.Panic(err)
	}
	defer e.Close()
	signals := make(frontEnd, 16)
	if err := e.Start(signals); err != nil {
		log.Panic(err)
	}
	for _, p := range []calls.Party{alice, bob} {
		e.Participating().Bind(participating.Binding{Party: p}, 0, nil)
		e.Participating().SetAffiliated(p, fire, true, nil)
	}

	e.Invite(ctx, calls.Invite{Leg: "alice-1", Kind: calls.Prearranged, Caller: alice, Group: fire}, mediaAt(4000))
	for out := range signals {
		switch s := out.Signal.(type) {
		case calls.Invitation:
			fmt.Println("invite", s.Callee.User, "with", out.Media.Codecs[0].Name)
			e.Deliver(ctx, calls.Accepted{Leg: s.Leg}, mediaAt(4004))
		case calls.Answer:
			fmt.Println("answer", s.Leg)
			e.Deliver(ctx, calls.Confirmed{Leg: s.Leg}, engine.Remote{})
			return
		case calls.Refuse:
			fmt.Println(s.Refusal)
			return
		}
	}
	// Output:
	// invite sip:bob@example.org with AMR-WB
	// answer alice-1
}

const fire calls.ID = "sip:fire@example.org"

var (
	alice = calls.Party{User: "sip:alice@example.org", Device: "radio"}
	bob   = calls.Party{User: "sip:bob@example.org", Device: "radio"}
)

func fireDirectory() engine.Directory {
	talk := calls.GroupRights{Initiate: true, Join: true}
	return must(documents.New(documents.Set{Groups: []*calls.GroupDocument{{
		ID: fire, MinimumToStart: 1, Members: []calls.Member{{ID: alice.User, Rights: talk}, {ID: bob.User, Rights: talk}},
	}}}))
}

// mediaAt is a client's offer or answer.
func mediaAt(port uint16) engine.Remote {
	host := netip.MustParseAddr("127.0.0.1")
	return engine.Remote{Source: host, Media: &media.Description{
		Addresses: media.Addresses{Audio: netip.AddrPortFrom(host, port), Floor: netip.AddrPortFrom(host, port+2)},
		Codecs:    []media.Codec{{PayloadType: 97, Name: "AMR-WB", ClockRate: 16000}},
	}}
}

// callGroup has alice call a group that bob answers for, and returns the result. See ExampleSignalling.
func callGroup(config engine.Config, group calls.ID) string {
	ctx, e, signals := context.Background(), must(engine.New(config)), make(frontEnd, 16)
	defer e.Close()
	if err := e.Start(signals); err != nil {
		return err.Error()
	}
	for _, p := range []calls.Party{alice, bob} {
		e.Participating().Bind(participating.Binding{Party: p}, 0, nil)
		e.Participating().SetAffiliated(p, group, true, nil)
	}
	offer := mediaAt(4000)
	offer.Media.FloorParams.ImplicitRequest = true
	e.Invite(ctx, calls.Invite{Leg: "alice-1", Kind: calls.Prearranged, Caller: alice, Group: group}, offer)
	for {
		out := <-signals
		switch s := out.Signal.(type) {
		case calls.Invitation:
			e.Deliver(ctx, calls.Accepted{Leg: s.Leg}, mediaAt(4004))
		case calls.Answer:
			return "200"
		case calls.Refuse:
			return s.Refusal.Error()
		}
	}
}
