package engine

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/isfocus/mcptt/calls"
)

// guardedDirectory turns a panic in a host's directory into the failure of one look-up.
type guardedDirectory struct {
	Directory
	engine *Engine
}

func (d guardedDirectory) Group(ctx context.Context, id calls.ID) (_ *calls.GroupDocument, err error) {
	defer d.engine.guard(&err)
	return d.Directory.Group(ctx, id)
}

func (d guardedDirectory) Profile(ctx context.Context, id calls.ID) (_ *calls.Profile, err error) {
	defer d.engine.guard(&err)
	return d.Directory.Profile(ctx, id)
}

func (d guardedDirectory) Service(ctx context.Context) (_ *calls.Service, err error) {
	defer d.engine.guard(&err)
	return d.Directory.Service(ctx)
}

// authorise asks local policy about a call. If the policy panics, the call is refused.
func (e *Engine) authorise(ctx context.Context, in calls.Invite) (refusal *calls.Refusal) {
	if e.config.Policy.Authorise == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	var err error
	defer func() {
		if err != nil {
			refusal = unavailable("internal error")
		}
	}()
	defer e.guard(&err)
	return e.config.Policy.Authorise(ctx, in)
}

// guard is deferred round a call of the host's code.
func (e *Engine) guard(err *error) {
	if v := recover(); v != nil {
		e.telemetry.panicked()
		e.log.Error("panic: one request is refused", "panic", fmt.Sprint(v), "stack", string(debug.Stack()))
		*err = errors.New("panic")
	}
}
