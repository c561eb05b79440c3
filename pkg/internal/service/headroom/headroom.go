// Package headroom sets how far the heap may grow between collections. Go's default lets it double, which suits
// neither of Waybill's usual states: a small heap under heavy traffic is collected all the time, and a backlog costs twice its size.
package headroom

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
)

const (
	// The heap may grow to budgetBytes, or else by wantedBytes.
	budgetBytes, wantedBytes = 256 << 20, 96 << 20
	// leastPercent bounds the collector's work on a large heap, and mostPercent the overshoot when a small one grows suddenly.
	leastPercent, mostPercent = 30, 400
	// percentStep spares most changes, each of which stops the world for a moment.
	percentStep = 10
	// A heap can double within a quiet interval, as when a backlog is taken over. So the check is more frequent after busyBytes were allocated.
	quietInterval, busyInterval = 250 * time.Millisecond, 25 * time.Millisecond
	busyBytes                   = 1 << 20
)

// Keep adjusts the collector until ctx ends, unless GOGC says what the operator wants.
func Keep(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	const goDefault = 100
	defer debug.SetGCPercent(goDefault)
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	var allocated uint64
	for current, interval := goDefault, quietInterval; wait.For(ctx, interval); {
		metrics.Read(samples)
		before := allocated
		allocated, interval = samples[1].Value.Uint64(), quietInterval
		if allocated-before >= busyBytes {
			interval = busyInterval
		}
		if percent := percentFor(samples[0].Value.Uint64()); percent != current {
			current = percent
			debug.SetGCPercent(percent)
		}
	}
}

func percentFor(liveBytes uint64) int {
	room := max(budgetBytes-min(liveBytes, budgetBytes), wantedBytes)
	return int(min(max(100*room/max(liveBytes, 1), leastPercent), mostPercent)) / percentStep * percentStep
}
