package signalling

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// observe reports the transport's and the user agent's own counters when metrics are collected.
func (s *Server) observe() (stop func(), err error) {
	if s.stack == nil {
		return nil, nil
	}
	meter := s.runtime.Meter
	messages, err1 := meter.Int64ObservableCounter("mcptt.sip.messages", metric.WithUnit("{message}"),
		metric.WithDescription("SIP messages, by what became of them."))
	held, err2 := meter.Int64ObservableGauge("mcptt.sip.held", metric.WithUnit("{item}"),
		metric.WithDescription("Dialogs, subscriptions, connections, transactions and unreachable devices that are held now."))
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	registration, err := meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		stats, counts := s.stack.Stats(), s.agent.Counts()
		for fate, n := range map[string]uint64{
			"received": stats.Received, "sent": stats.Sent, "malformed": stats.Malformed,
			"stray": stats.Stray, "shed": stats.Shed, "send_failed": stats.SendErrors,
		} {
			o.ObserveInt64(messages, int64(n), metric.WithAttributes(attribute.String("mcptt.fate", fate)))
		}
		for kind, n := range map[string]int{
			"dialog": counts.Dialogs, "subscription": counts.Subscriptions, "connection": stats.Connections,
			"request_in": stats.Requests, "request_out": stats.Outgoing, "finished_transaction": stats.Finished,
			"unreachable_device": s.absences.count(),
		} {
			o.ObserveInt64(held, int64(n), metric.WithAttributes(attribute.String("mcptt.kind", kind)))
		}
		return nil
	}, messages, held)
	if err != nil {
		return nil, err
	}
	return func() { _ = registration.Unregister() }, nil // nothing is left to do about a failure
}
