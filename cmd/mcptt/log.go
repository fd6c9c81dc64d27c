package main

import (
	"context"
	"io"
	"log/slog"
	"slices"
)

// auditMessages are those of the records that say who heard or located whom, and what an administrator did.
var auditMessages = []string{"audit", "admin change", "admin change failed"}

func newLogger(w io.Writer, level, format string) *slog.Logger {
	least := map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError}[level]
	options := &slog.HandlerOptions{Level: min(least, slog.LevelInfo)}
	if format == "json" {
		return slog.New(auditing{slog.NewJSONHandler(w, options), least})
	}
	return slog.New(auditing{slog.NewTextHandler(w, options), least})
}

// auditing drops the records below a level, but never an audit record.
type auditing struct {
	slog.Handler
	least slog.Level
}

func (h auditing) Handle(ctx context.Context, r slog.Record) error {
	if r.Level < h.least && !slices.Contains(auditMessages, r.Message) {
		return nil
	}
	return h.Handler.Handle(ctx, r)
}

func (h auditing) WithAttrs(attrs []slog.Attr) slog.Handler {
	return auditing{h.Handler.WithAttrs(attrs), h.least}
}

func (h auditing) WithGroup(name string) slog.Handler {
	return auditing{h.Handler.WithGroup(name), h.least}
}
