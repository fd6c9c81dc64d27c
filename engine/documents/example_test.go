package documents_test

import (
	"context"
	"fmt"
	"log"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/documents"
)

func ExampleNew() {
	talk := calls.GroupRights{Initiate: true, Join: true}
	directory, err := documents.New(documents.Set{Groups: []*calls.GroupDocument{{
		ID:             "sip:fire@example.org",
		MinimumToStart: 1,
		Members: []calls.Member{
			{ID: "sip:alice@example.org", Rights: talk},
			{ID: "sip:bob@example.org", Rights: talk},
		},
	}}})
	if err != nil {
		log.Fatal(err)
	}
	users, _ := directory.Users(context.Background())
	fmt.Println(users)
	// Output: [sip:alice@example.org sip:bob@example.org]
}
