package media

import "testing"

func TestTwoPortsDoNotTakeTurnsAfterAMove(t *testing.T) {
	w := newWorld(t, Config{})
	local := w.connect(1, natted(1))
	w.connect(1, natted(2)) // before the old port was ever heard
	expectKept := func(want string, heard ...uint16) {
		t.Helper()
		for _, port := range heard {
			w.deliver(appPacket("push"), at(99, port), local.Floor)
		}
		now := w.clock.Elapsed().String()
		w.log = nil
		w.SendFloor([]LegID{1}, appPacket("idle"))
		w.expect(now + " idle to [127.1.0.99:" + want + "]")
	}
	expectKept("8", 7, 8, 7)
	w.clock.Run(drainTime)
	expectKept("7", 7, 8)
	w.clock.Run(moveTime)
	expectKept("8", 8, 9)
	w.clock.Run(moveTime)
	expectKept("8", 7, 9)
}

func TestQuietProvisionalPortIsFixedInTheEnd(t *testing.T) {
	w := newWorld(t, Config{})
	local := w.connect(1, natted(1))
	w.connect(1, natted(2))
	w.deliver(appPacket("push"), at(99, 8), local.Floor)
	w.clock.Run(moveTime + claimTime)
	w.deliver(appPacket("mine"), at(99, 9), local.Floor)
	w.SendFloor([]LegID{1}, appPacket("idle"))
	w.expect("0s floor 1", "2m40s idle to [127.1.0.99:8]")
}
