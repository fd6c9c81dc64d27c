package engine_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/floor"
)

// series returns a line for each series, with its sum or its count.
func (w *world) series() (lines []string) {
	var all metricdata.ResourceMetrics
	equal(w.t, "Collect", w.metrics.Collect(w.t.Context(), &all), nil)
	for _, m := range all.ScopeMetrics[0].Metrics {
		switch data := m.Data.(type) {
		case metricdata.Sum[int64]:
			for _, p := range data.DataPoints {
				lines = append(lines, fmt.Sprintf("%svalue=%d ", describe(m.Name, p.Attributes.ToSlice()), p.Value))
			}
		case metricdata.Histogram[float64]:
			for _, p := range data.DataPoints {
				lines = append(lines, fmt.Sprintf("%scount=%d ", describe(m.Name, p.Attributes.ToSlice()), p.Count))
			}
		}
	}
	return lines
}

func TestMetricsFollowACall(t *testing.T) {
	disk := &disk{}
	inWorld(t, func(c *engine.Config) { c.Store = disk }, func(t *testing.T, w *world) {
		leg := w.call(groupCall("alice", "fire"), "200")
		w.Deliver(t.Context(), calls.Ended{Leg: leg}, engine.Remote{})
		w.call(groupCall("alice", "fire"), "200")
		w.call(groupCall("alice", "nowhere"), "404")
		w.talks("bob")
		w.packet("bob", []byte("not a floor message"))
		contains(t, w.series(),
			"mcptt.calls.active call.kind=prearranged value=1",
			"mcptt.calls.started call.kind=prearranged value=1",
			"mcptt.legs.active value=3",
			"mcptt.refusals status=404 warning=113 value=1",
			"mcptt.floor.malformed value=1",
			"mcptt.access.duration count=1",
			"mcptt.setup.duration count=1",
			"mcptt.late_entry.duration count=1",
		)
		time.Sleep(time.Minute)
		contains(t, w.series(), "mcptt.timer.expiries timer=T4 value=1", "mcptt.calls.active value=0", "mcptt.legs.active value=0")

		w.call(groupCall("alice", "fire"), "200")
		w.plane.panicIn("SendFloor")
		w.floor("bob", floor.FloorRequest)
		time.Sleep(time.Second)
		disk.set(0, errors.New("disk full"))
		w.Participating().Unbind(party("dave"), nil)
		time.Sleep(time.Second)
		contains(t, w.series(), "mcptt.panics value=1", "mcptt.store.errors value=1", "mcptt.calls.active value=0", "mcptt.legs.active value=0")
	})
}

func TestNamesMakeNoNewSeries(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.call(groupCall("alice", "fire"), "200")
		w.talks("bob")
		w.call(groupCall("stranger", "nowhere"), "404")
		before := len(w.series())
		w.call(groupCall("dave", "police"), "200")
		w.talks("erin")
		for i := range 50 {
			w.call(groupCall(fmt.Sprint("user", i), fmt.Sprint("group", i)), "404")
		}
		equal(t, "series", len(w.series()), before)
	})
}
