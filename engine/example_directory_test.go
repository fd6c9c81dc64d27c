package engine_test

import (
	"context"
	"fmt"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
)

// dutyRoster makes group documents out of a host's own table.
type dutyRoster map[calls.ID][]calls.ID

func (r dutyRoster) Group(_ context.Context, id calls.ID) (*calls.GroupDocument, error) {
	onDuty, ok := r[id]
	if !ok {
		return nil, nil // no such group; an error would mean that the table could not be read
	}
	doc := &calls.GroupDocument{ID: id, MinimumToStart: 1}
	for _, user := range onDuty {
		doc.Members = append(doc.Members, calls.Member{ID: user, Rights: calls.GroupRights{Initiate: true, Join: true}})
	}
	return doc, nil
}

// Without a profile, a user may make ordinary group calls and nothing else.
func (dutyRoster) Profile(context.Context, calls.ID) (*calls.Profile, error) { return nil, nil }
func (dutyRoster) Service(context.Context) (*calls.Service, error)           { return nil, nil }

func ExampleDirectory() {
	config := engine.Config{Directory: dutyRoster{
		"sip:day@example.org":   {"sip:alice@example.org", "sip:bob@example.org"},
		"sip:night@example.org": {"sip:bob@example.org"},
	}}
	fmt.Println(callGroup(config, "sip:day@example.org"))
	fmt.Println(callGroup(config, "sip:night@example.org"))
	fmt.Println(callGroup(config, "sip:dawn@example.org"))
	// Output:
	// 200
	// 403, warning 116 user is not part of the MCPTT group
	// 404, warning 113 group document does not exist
}
