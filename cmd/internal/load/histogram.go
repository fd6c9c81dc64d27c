package load

import (
	"math"
	"sync/atomic"
	"time"
)

const growth = 1.01 // from one bucket to the next

// A Histogram keeps times of up to two minutes to within 1%, in a fixed space. It is safe for
// concurrent use, and its zero value is empty.
type Histogram struct{ buckets [2600]atomic.Int64 }

// Add counts one time.
func (h *Histogram) Add(d time.Duration) {
	bucket := int(math.Round(math.Log(float64(max(d, 1))) / math.Log(growth)))
	h.buckets[min(bucket, len(h.buckets)-1)].Add(1)
}

// Percentiles describe samples by nearest rank.
type Percentiles struct {
	Count int64   `json:"count"`
	P50   float64 `json:"p50"`
	P95   float64 `json:"p95"`
	P99   float64 `json:"p99"`
	Max   float64 `json:"max"`
}

// percentiles takes a function that gives the nth least of the samples, from 1.
func percentiles(count int64, nth func(int64) float64) Percentiles {
	if count == 0 {
		return Percentiles{}
	}
	at := func(percent int64) float64 { return nth((count*percent + 99) / 100) }
	return Percentiles{Count: count, P50: at(50), P95: at(95), P99: at(99), Max: at(100)}
}

// Take returns the percentiles in milliseconds, and empties the histogram.
func (h *Histogram) Take() Percentiles {
	counts, total := make([]int64, len(h.buckets)), int64(0)
	for i := range counts {
		counts[i] = h.buckets[i].Swap(0)
		total += counts[i]
	}
	return percentiles(total, func(n int64) float64 {
		bucket := 0
		for ; n > counts[bucket]; bucket++ {
			n -= counts[bucket]
		}
		return math.Round(math.Pow(growth, float64(bucket))) / 1e6
	})
}
