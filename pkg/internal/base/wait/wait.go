// Package wait has the two ways in which roles wait on a context.
package wait

import (
	"context"
	"time"
)

// WithGrace returns a context that ends some time after its parent, for work
// that should finish at a stop but must not wait for a server that is away.
func WithGrace(parent context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	stop := context.AfterFunc(parent, func() {
		timer := time.AfterFunc(grace, cancel)
		context.AfterFunc(ctx, func() { timer.Stop() })
	})
	return ctx, func() {
		stop()
		cancel()
	}
}

// For returns false if ctx ends before the time has passed.
func For(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(length):
		return true
	}
}
