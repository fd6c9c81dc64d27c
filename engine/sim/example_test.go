package sim_test

import (
	"context"
	"fmt"
	"log"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/sim"
)

// crew is a host's own directory, with one group.
type crew struct{}

func (crew) Group(_ context.Context, id calls.ID) (*calls.GroupDocument, error) {
	if id != "sip:fire@example.org" {
		return nil, nil
	}
	rights := calls.GroupRights{Initiate: true, Join: true}
	return &calls.GroupDocument{ID: id, Members: []calls.Member{
		{ID: "sip:alice@example.org", Rights: rights},
		{ID: "sip:bob@example.org", Rights: rights},
	}}, nil
}

func (crew) Profile(context.Context, calls.ID) (*calls.Profile, error) { return nil, nil }

func (crew) Service(context.Context) (*calls.Service, error) { return nil, nil }

// onDuty is a host's own policy.
func onDuty(_ context.Context, in calls.Invite) *calls.Refusal {
	if in.Caller.User == "sip:bob@example.org" {
		return &calls.Refusal{Status: calls.Forbidden, Detail: "off duty"}
	}
	return nil
}

func Example() {
	world, err := sim.New(sim.Config{Directory: crew{}, Policy: engine.Policy{Authorise: onDuty}, Setup: "client alice,bob groups fire"})
	if err != nil {
		log.Fatal(err)
	}
	err = world.Play(`
		bob calls fire
		expect bob 403
		alice calls fire
		alice speaks 10s
		expect bob hears alice`)
	if err != nil {
		log.Fatal(err, "\n", world.Transcript())
	}
	inProgress, err := world.Engine().Calls(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(inProgress[0].Initiator)
	fmt.Println(world.Play("expect call fire talking alice"))
	fmt.Println("left over:", world.Close())
	// Output:
	// sip:alice@example.org
	// script:1: expect call fire talking alice: it has no talking: codec AMR-WB initiator alice kind prearranged participants alice,bob priority normal
	// left over: <nil>
}
