package engine_test

import (
	"fmt"
	"net/netip"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/media"
)

// mediaServer prints the orders that it would give to a host's own media server.
type mediaServer struct{}

func (mediaServer) Open(_ string, format media.Format, _ media.Events) (media.Session, error) {
	fmt.Println("open", format.Codec.Name)
	return bridge{}, nil
}

type bridge struct{}

var bridgePorts = media.Addresses{Audio: netip.MustParseAddrPort("127.0.0.1:30000"), Floor: netip.MustParseAddrPort("127.0.0.1:30002")}

func (bridge) Reserve(media.LegID, media.Reservation) (media.Addresses, error) {
	return bridgePorts, nil
}

func (bridge) Connect(leg media.LegID, peer media.Peer) (media.Addresses, error) {
	fmt.Println("connect leg", leg, "to", peer.Description.Audio)
	return bridgePorts, nil
}

func (bridge) Route(r media.Route) {
	for _, talker := range r.Talkers {
		fmt.Println("relay leg", talker.Leg)
	}
}

func (bridge) SendFloor([]media.LegID, []byte) {}
func (bridge) Remove(media.LegID)              {}
func (bridge) Close()                          { fmt.Println("close") }

// The engine decides who may talk, and a host's plane moves the packets. Package mediatest checks a real one.
func ExampleConfig_mediaPlane() {
	fmt.Println(callGroup(engine.Config{Directory: fireDirectory(), Media: mediaServer{}}, fire))
	// Output:
	// open AMR-WB
	// connect leg 2 to 127.0.0.1:4004
	// connect leg 1 to 127.0.0.1:4000
	// relay leg 1
	// close
	// 200
}
