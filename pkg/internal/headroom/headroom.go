// Package headroom sets how far the heap may grow between collections. Go's default lets it double, which suits
// neither of Waybill's usual states: a small heap under heavy traffic is collected all the time, and a backlog costs twice its size.
package headroom

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// The heap may grow to budgetBytes, or else by wantedBytes.
	budgetBytes, wantedBytes = 256 << 20, 96 << 20
	// leastPercent bounds the collector's work on a large heap, and mostPercent the overshoot when a small one grows suddenly.
	leastPercent, mostPercent = 30, 400
	// percentStep spares most changes, each of which stops the world for a moment.
	percentStep = 10
)

// Keep adjusts the collector until ctx ends, unless GOGC says what the operator wants.
func Keep(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	const goDefault = 100
	defer debug.SetGCPercent(goDefault)
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := goDefault; collected(ctx); {
		metrics.Read(live)
		if percent := percentFor(live[0].Value.Uint64()); percent != current {
			current = percent
			debug.SetGCPercent(percent)
		}
	}
}

// collected waits for the next collection. A timer would be too late for a heap that grows suddenly, as when a backlog is taken over.
func collected(ctx context.Context) bool {
	done := make(chan struct{})
	// An object with a pointer is never packed with others that could keep it alive.
	runtime.AddCleanup(new(*byte), func(done chan struct{}) { close(done) }, done)
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

func percentFor(liveBytes uint64) int {
	room := max(budgetBytes-min(liveBytes, budgetBytes), wantedBytes)
	return int(min(max(100*room/max(liveBytes, 1), leastPercent), mostPercent)) / percentStep * percentStep
}
