// Package daemon holds the settings of a process that is a server and nothing else: its log,
// [NewLogger], and its collector, [KeepHeadroom]. They are not the library's to make.
package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// headroom is the least that the heap may grow between two collections.
	headroom = 64 << 20
	// leastHeap is Go's own, which it scales with the percentage.
	leastHeap = 4 << 20
)

// KeepHeadroom spares a small heap the collection that doubling would bring every few calls.
// It leaves GOGC alone if that is set.
func KeepHeadroom() {
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
	}
}

// adjust runs again after each collection.
func adjust(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(percentFor(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*byte), adjust, struct{}{})
}

func percentFor(live uint64) int { return max(100, int(100*headroom/max(live, leastHeap))) }
