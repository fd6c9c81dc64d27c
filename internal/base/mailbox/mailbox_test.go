package mailbox

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/isfocus/mcptt/internal/base/clock"
)

func TestOrderSurvivesAPanic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got []int
		m := New(clock.Real{}, func(Panic) { got = append(got, -1) })
		m.Run(1, func() {
			m.Post(func() { got = append(got, 2) })
			m.Post(func() { panic("broken") })
			m.Post(func() { got = append(got, 3) })
			if m.Offer(3, func() { got = append(got, 4) }) {
				t.Error("a full mailbox took an offer")
			}
			got = append(got, 1)
		})
		synctest.Wait()
		if want := []int{1, 2, -1, 3}; !slices.Equal(got, want) {
			t.Errorf("ran %v, want %v", got, want)
		}
	})
}

func TestStopBeatsATimerThatIsAlreadyQueued(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New(clock.Real{}, func(p Panic) { t.Error(p.Value) })
		m.Run(1, func() {
			timer := m.After(time.Second, func() { t.Error("a stopped timer ran") })
			time.Sleep(2 * time.Second)
			timer.Stop()
		})
		synctest.Wait()
	})
}
