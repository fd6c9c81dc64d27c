package daemon

import (
	"errors"
	"log/slog"
	"runtime"
	"runtime/metrics"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/isfocus/mcptt/internal/base/clock"
)

// disk keeps each write apart.
type disk struct {
	mu     sync.Mutex
	full   bool
	writes []string
}

func (d *disk) Write(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.full {
		return 0, errors.New("the disk is full")
	}
	d.writes = append(d.writes, string(p))
	return len(p), nil
}

func (d *disk) expect(t *testing.T, want string) {
	t.Helper()
	d.mu.Lock()
	defer d.mu.Unlock()
	var got []string
	for line := range strings.Lines(strings.Join(d.writes, "")) {
		_, rest, _ := strings.Cut(line, "msg=")
		got = append(got, strings.TrimSpace(rest))
	}
	if d.writes = nil; strings.Join(got, ", ") != want {
		t.Fatalf("written: %q, want %s", got, want)
	}
}

func TestOnlyRoutineRecordsWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var d disk
		log, flush := NewLogger(&d, slog.LevelInfo, Text)
		log.Info("a")
		d.expect(t, "")
		time.Sleep(clock.Tick + 1)
		d.expect(t, "a")
		log.Info("b")
		log.Warn("c")
		d.expect(t, "b, c")
		log.With("node", "n").Info("audit")
		d.expect(t, "audit node=n")
		log.Info("d")
		flush()
		d.expect(t, "d")
	})
}

func TestAuditRecordsPassEveryLevel(t *testing.T) {
	var d disk
	log, _ := NewLogger(&d, slog.LevelError, Text)
	log.Info("a")
	log.Warn("b")
	log.WithGroup("g").Info("audit")
	log.Info("admin change")
	d.expect(t, `audit, "admin change"`)
}

func TestNoRecordIsSplitOrLost(t *testing.T) {
	var d disk
	log, flush := NewLogger(&d, slog.LevelInfo, JSON)
	const records = 200
	for i := range records {
		log.Info(strings.Repeat("x", i*500))
	}
	flush()
	lines := 0
	for _, w := range d.writes {
		if lines += strings.Count(w, "\n"); w[0] != '{' || !strings.HasSuffix(w, "}\n") {
			t.Fatalf("a write of %d bytes holds part of a record", len(w))
		}
	}
	if lines != records {
		t.Fatalf("%d records, want %d", lines, records)
	}
}

func TestLoggingOutlivesAFullDisk(t *testing.T) {
	d := disk{full: true}
	log, _ := NewLogger(&d, slog.LevelInfo, Text)
	log.Warn("lost")
	d.mu.Lock()
	d.full = false
	d.mu.Unlock()
	log.Warn("kept")
	d.expect(t, "kept")
}

func TestHeadroomFollowsTheHeap(t *testing.T) {
	await := func(want uint64) {
		t.Helper()
		percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for range 500 {
			runtime.GC()
			if metrics.Read(percent); percent[0].Value.Uint64() == want {
				return
			}
			time.Sleep(10 * time.Millisecond)
		}
		t.Fatalf("GOGC is %d, want %d", percent[0].Value.Uint64(), want)
	}
	t.Setenv("GOGC", "")
	KeepHeadroom()
	await(100 * headroom / leastHeap)
	large := make([]byte, 2*headroom)
	await(100)
	runtime.KeepAlive(large)
	await(100 * headroom / leastHeap)
}
