package daemon

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"slices"
	"sync"

	"github.com/isfocus/mcptt/internal/base/clock"
)

// auditMessages are those of the records that say who heard or located whom, and what an administrator did.
var auditMessages = []string{"audit", "admin change", "admin change failed"}

// A Format is a way to write records.
type Format string

// The formats.
const (
	Text Format = "text"
	JSON Format = "json"
)

// NewLogger drops the records below a level, but never an audit record. Those, warnings and errors
// are written at once. The others wait for the next [clock.Tick], or for flush, so that a call does not
// make a system call for each of its own.
func NewLogger(w io.Writer, least slog.Level, format Format) (log *slog.Logger, flush func()) {
	out := &delayed{to: w, buffer: bufio.NewWriterSize(w, 64<<10)}
	options := &slog.HandlerOptions{Level: min(least, slog.LevelInfo)}
	if format == JSON {
		return slog.New(handler{slog.NewJSONHandler(out, options), least, out}), out.flush
	}
	return slog.New(handler{slog.NewTextHandler(out, options), least, out}), out.flush
}

type handler struct {
	slog.Handler
	least slog.Level
	out   *delayed
}

func (h handler) Handle(ctx context.Context, r slog.Record) error {
	audit := slices.Contains(auditMessages, r.Message)
	if r.Level < h.least && !audit {
		return nil
	}
	if audit || r.Level >= slog.LevelWarn {
		defer h.out.flush()
	}
	return h.Handler.Handle(ctx, r)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.least, h.out}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.least, h.out}
}

// delayed gathers whole records.
type delayed struct {
	mu     sync.Mutex
	to     io.Writer
	buffer *bufio.Writer // the first record in it asks for a flush at the next tick
}

func (d *delayed) Write(record []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(record) > d.buffer.Available() {
		d.writeOut()
	}
	if d.buffer.Buffered() == 0 {
		clock.OnTick(d.flush)
	}
	return d.buffer.Write(record)
}

func (d *delayed) flush() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.writeOut()
}

func (d *delayed) writeOut() {
	if err := d.buffer.Flush(); err != nil {
		d.buffer.Reset(d.to) // or a disk that was full once would end all logging
	}
}
