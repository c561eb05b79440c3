// Package headroom sets how far the heap may grow between collections. Go's default lets it double, which suits
// neither of Waybill's usual states: a small heap under heavy traffic is collected all the time, and a backlog costs twice its size.
package headroom

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/wait"
)

const (
	// The heap may grow to budgetBytes, or else by wantedBytes.
	budgetBytes, wantedBytes = 256 << 20, 96 << 20
	// leastPercent bounds the collector's work on a large heap, and mostPercent the overshoot when a small one grows suddenly.
	leastPercent, mostPercent = 30, 400
	interval                  = 500 * time.Millisecond
)

// Keep adjusts the collector until ctx ends, unless GOGC says what the operator wants.
func Keep(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	const goDefault = 100
	defer debug.SetGCPercent(goDefault)
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := goDefault; wait.For(ctx, interval); {
		metrics.Read(live)
		if percent := percentFor(live[0].Value.Uint64()); percent != current {
			current = percent
			debug.SetGCPercent(percent)
		}
	}
}

func percentFor(liveBytes uint64) int {
	room := max(budgetBytes-min(liveBytes, budgetBytes), wantedBytes)
	return int(min(max(100*room/max(liveBytes, 1), leastPercent), mostPercent))
}
