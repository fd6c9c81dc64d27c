package load

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A Report is what a fleet measured.
type Report struct {
	Clients int   `json:"clients"`
	Calls   int64 `json:"calls"`
	Bursts  int64 `json:"bursts"`

	SetUp      Percentiles `json:"setup_ms"`       // from the INVITE to the caller's 200
	AllJoined  Percentiles `json:"all_joined_ms"`  // from the INVITE until the last member has answered
	Access     Percentiles `json:"access_ms"`      // from Floor Request to Floor Granted
	LateEntry  Percentiles `json:"late_entry_ms"`  // from the INVITE that joins a burst to the first speech
	RelayDelay Percentiles `json:"relay_delay_ms"` // from the talker's socket to a listener's
	Loss       Percentiles `json:"loss_percent"`   // of each listener

	// Expected counts each packet once for each listener. One that comes out of order is Lost.
	Expected int64 `json:"packets_expected"`
	Lost     int64 `json:"packets_lost"`

	Failures map[string]int `json:"failures,omitempty"` // by cause
}

// Table returns the report as text.
func (r Report) Table() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%d clients, %d calls, %d bursts, %d of %d packets lost\n\n", r.Clients, r.Calls, r.Bursts, r.Lost, r.Expected)
	fmt.Fprintf(&b, "%-20s %9s %9s %9s %9s %9s\n", "", "samples", "p50", "p95", "p99", "max")
	row := func(name string, p Percentiles) {
		if p.Count == 0 {
			fmt.Fprintf(&b, "%-20s %9d\n", name, 0)
			return
		}
		fmt.Fprintf(&b, "%-20s %9d %9.2f %9.2f %9.2f %9.2f\n", name, p.Count, p.P50, p.P95, p.P99, p.Max)
	}
	row("set-up, ms", r.SetUp)
	row("all joined, ms", r.AllJoined)
	row("access, ms", r.Access)
	row("late entry, ms", r.LateEntry)
	row("relay delay, ms", r.RelayDelay)
	row("loss by listener, %", r.Loss)
	for _, cause := range slices.Sorted(maps.Keys(r.Failures)) {
		fmt.Fprintf(&b, "%d failed: %s\n", r.Failures[cause], cause)
	}
	return b.String()
}

// Err returns an error if a step failed, or more than the percentage of packets was lost.
func (r Report) Err(maxLoss float64) error {
	switch failed := total(r.Failures); {
	case failed > 0:
		return fmt.Errorf("%d of the steps failed", failed)
	case r.Expected == 0:
		return errors.New("the run ended before anyone spoke")
	case float64(r.Lost)*100 > maxLoss*float64(r.Expected):
		return fmt.Errorf("%d of %d packets were lost, which is more than %g%%", r.Lost, r.Expected, maxLoss)
	}
	return nil
}

func total(failures map[string]int) (sum int) {
	for _, n := range failures {
		sum += n
	}
	return sum
}
