// Command simulated runs a call in the simulator, as a host's own test would.
package main

import (
	"errors"
	"fmt"
	"log"

	"github.com/isfocus/mcptt/engine/sim"
)

func main() {
	world, err := sim.New(sim.Config{Setup: "group fire {members: [alice, bob]}"})
	if err != nil {
		log.Fatal(err)
	}
	err = world.Play(`
		alice calls fire
		expect alice 200
		alice speaks 200ms
		expect bob hears alice`)
	fmt.Print(world.Transcript())
	if err := errors.Join(err, world.Close()); err != nil {
		log.Fatal(err)
	}
}
