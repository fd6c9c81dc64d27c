package floor_test

import (
	"fmt"
	"time"

	"github.com/isfocus/mcptt/floor"
)

func Example() {
	now := time.Now()
	s := floor.New(floor.Config{SSRC: 1})
	s.Handle(now, floor.Join{Leg: "a", User: "sip:alice@example.org"})
	s.Handle(now, floor.Join{Leg: "b", User: "sip:bob@example.org"})

	request := floor.Received{From: "a", Message: floor.Message{Type: floor.FloorRequest}}
	for _, effect := range s.Handle(now, request) {
		switch e := effect.(type) {
		case floor.Talkers:
			fmt.Println("relay", e.Talkers[0].Leg)
		case floor.Send:
			fmt.Println(e.Message.Type, "to", e.To)
		case floor.StartTimer:
			fmt.Println("start", e.Timer.Name, e.After)
		}
	}
	// Output:
	// relay a
	// Floor Granted to [a]
	// start T1 4s
	// Floor Taken to [b]
}
