package world

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/internal/ladder"
)

// maxRecord bounds the packets and notes of a ladder.
const maxRecord = 1_000_000

func (w *World) keep(p ladder.Packet) {
	switch n := len(w.record); {
	case !w.config.Record:
	case n < maxRecord:
		w.record = append(w.record, p)
	case n == maxRecord:
		w.record = append(w.record, ladder.NewNote(p.Time, "the rest is not recorded"))
	}
}

// Note puts a line in the ladder.
func (w *World) Note(text string) { w.keep(ladder.NewNote(w.Clock.Now(), text)) }

func (w *World) noteClosed(local, remote netip.AddrPort) {
	w.Note(w.NameOf(local) + ": the connection with " + w.NameOf(remote) + " has closed")
}

// Ladder returns what has been recorded since Begin, or nil without Config.Record.
func (w *World) Ladder(title string) *ladder.Ladder {
	if !w.config.Record {
		return nil
	}
	// The first to send stands left of the servers, and the others right of them.
	var order []string
	if i := slices.IndexFunc(w.record, func(p ladder.Packet) bool { return p.Kind != ladder.Note }); i >= 0 {
		order = append(order, w.NameOf(w.record[i].From))
	}
	for _, s := range w.Servers {
		order = append(order, s.Name)
	}
	return ladder.New(w.record, ladder.Options{Title: title, Names: w.names, Order: order, Start: w.began, Brief: true})
}

// A Record is one entry of a server's log.
type Record struct {
	Message string
	Attrs   map[string]string
}

// A logger is a server's slog.Handler. It always watches for panics.
type logger struct {
	server *Server
	attrs  []slog.Attr
}

func (l logger) Enabled(_ context.Context, level slog.Level) bool {
	c := &l.server.world.config
	return level >= slog.LevelError || c.Record || c.Hooks.Log != nil
}

func (l logger) WithAttrs(attrs []slog.Attr) slog.Handler {
	return logger{l.server, slices.Concat(l.attrs, attrs)}
}

func (l logger) WithGroup(string) slog.Handler { return l }

func (l logger) Handle(_ context.Context, entry slog.Record) error {
	s, r := l.server, Record{entry.Message, map[string]string{}}
	entry.AddAttrs(l.attrs...)
	entry.Attrs(func(a slog.Attr) bool {
		if a.Key != "" {
			r.Attrs[a.Key] = a.Value.Resolve().String()
		}
		return true
	})
	switch {
	case strings.HasPrefix(r.Message, "panic"):
		s.world.fail(fmt.Errorf("%s logged a panic: %s\n%s", s.Name, r.Attrs["panic"], r.Attrs["stack"]))
	case r.Message == "timer expired":
		s.world.Note(s.Name + ": " + r.Attrs["timer"] + " expires")
	case r.Message == "priority":
		s.world.Note(s.Name + ": the priority is " + r.Attrs["priority"])
	case r.Message == "audit":
		s.world.Note(s.Name + ": audit, " + r.Attrs["action"])
	}
	if hook := s.world.config.Hooks.Log; hook != nil {
		hook(s, r)
	}
	return nil
}
