package media_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/isfocus/mcptt/media"
	"github.com/isfocus/mcptt/media/mediatest"
)

func TestRelayIsAPlane(t *testing.T) {
	defer goleak.VerifyNone(t)
	mediatest.Run(t, func(t *testing.T) media.Plane {
		// Ports apart from the default ones, which other packages' tests take meanwhile.
		relay, err := media.NewRelay(media.Config{MinPort: 18000, MaxPort: 18999})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			if s := relay.Stats(); s.Sessions != 0 || s.Legs != 0 || s.Ports != 0 {
				t.Errorf("left behind: %+v", s)
			}
		})
		return relay
	})
}
