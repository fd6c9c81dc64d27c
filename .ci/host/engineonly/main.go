// Command engineonly imports the engine alone, so that try-module can see what that links.
package main

import (
	"log"

	"github.com/isfocus/mcptt/engine"
)

func main() {
	if _, err := engine.New(engine.Config{}); err == nil {
		log.Fatal("an engine started with no directory")
	}
}
