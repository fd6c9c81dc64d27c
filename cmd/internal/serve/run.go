package serve

import (
	"context"
	"errors"
	"os"
	"syscall"
	"time"

	"github.com/isfocus/mcptt/engine"
)

// releaseTime bounds the release of the calls that outlast a drain.
const releaseTime = 2 * time.Second

// Run reloads on each SIGHUP. On any other signal it shuts the node down, draining for at most
// drain, or until another such signal.
func (n *Node) Run(signals <-chan os.Signal, drain time.Duration) error {
	n.reloadUntilStopped(context.Background(), signals)
	ctx, cancel := context.WithTimeout(context.Background(), drain)
	defer cancel()
	go func() {
		n.reloadUntilStopped(ctx, signals)
		cancel()
	}()
	return n.Shutdown(ctx)
}

func (n *Node) reloadUntilStopped(ctx context.Context, signals <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case signal := <-signals:
			if signal != syscall.SIGHUP {
				return
			}
			n.reload(ctx)
		}
	}
}

// reload reads the documents again. If any is wrong, the old ones stay.
func (n *Node) reload(ctx context.Context) {
	if err := n.config.Reload(n.directory); err != nil {
		n.log.Error("reload failed, and the old documents stay", "error", err)
		return
	}
	n.engine.Reload(ctx)
	n.warn()
	n.log.Info("reloaded")
}

// Shutdown hands calls over to a cluster, if it can. It refuses new calls, but for emergencies,
// waits for the others until ctx ends, and closes the node. Calls that are left stay in the store for
// the next start; without one they are released.
func (n *Node) Shutdown(ctx context.Context) error {
	n.draining.Store(true)
	n.log.Info("draining")
	if n.cluster != nil {
		if err := n.cluster.HandOver(ctx); err != nil {
			n.log.Warn("calls cannot be handed over", "error", err) // so they are drained
		}
	}
	cutShort := n.engine.Drain(ctx) != nil
	if cutShort && n.store != nil {
		n.log.Info("calls stay stored for the next start")
	} else if err := n.releaseCalls(); err != nil {
		n.log.Warn("not every call was released in time", "error", err)
	}
	err := n.Close()
	n.log.Info("stopped")
	return err
}

// releaseCalls ends the calls that are left, and lets the last BYEs get through.
func (n *Node) releaseCalls() error {
	ctx, cancel := context.WithTimeout(context.Background(), releaseTime)
	defer cancel()
	left, err := n.engine.Calls(ctx)
	if err != nil {
		return err
	}
	if len(left) > 0 {
		n.log.Info("releasing calls", "calls", len(left))
	}
	for _, call := range left {
		if err := n.engine.ReleaseCall(ctx, call.ID); err != nil && !errors.Is(err, engine.ErrNotFound) {
			return err
		}
	}
	if err := n.engine.Drain(ctx); err != nil {
		return err
	}
	return n.sip.Drain(ctx)
}
