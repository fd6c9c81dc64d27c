package radio

import (
	"context"
	"fmt"
	"runtime"
	"slices"
)

// T is the part of testing.TB that a radio needs. Fatalf does not return.
type T interface {
	Context() context.Context
	Cleanup(func())
	Fatalf(format string, args ...any)
	Helper()
}

// Run takes steps outside a test, up to the first that fails, and returns that failure.
// The radios that were dialled with its T are closed by then.
func Run(ctx context.Context, steps func(T)) error {
	s := &script{ctx: ctx}
	done := make(chan struct{})
	go func() {
		defer close(done)
		steps(s)
	}()
	<-done
	for _, cleanup := range slices.Backward(s.cleanups) {
		cleanup()
	}
	return s.err
}

// A script is the T of Run.
type script struct {
	ctx      context.Context
	cleanups []func()
	err      error // set by the step that fails, which ends the goroutine
}

func (s *script) Context() context.Context { return s.ctx }
func (s *script) Cleanup(f func())         { s.cleanups = append(s.cleanups, f) }
func (s *script) Helper()                  {}

func (s *script) Fatalf(format string, args ...any) {
	s.err = fmt.Errorf(format, args...)
	runtime.Goexit()
}
