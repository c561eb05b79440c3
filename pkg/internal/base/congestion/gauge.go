// Package congestion tells work that can wait how much to slow down, so that deliveries do not queue for a core behind it.
//
// Each kind of such work has a share of the process. Those shares add up when many partners press at once,
// and other programs may be using the same cores. How late a timer fires shows both.
package congestion

import (
	"context"
	"math"
	"sync/atomic"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
)

const (
	// MaxSlowdown keeps the work going on a machine that is always busy.
	MaxSlowdown = 8
	// A probe is a sleep of probeLength. It is late if it takes lateBy longer.
	probeLength, lateBy = 3 * time.Millisecond, 3 * time.Millisecond
	// The slowdown is multiplied by increase after a late probe, and by decrease after any other. It is steady when one in 40 is late.
	increase, decrease = 1.5, 0.99
	// The probes end when nobody has asked for idleAfter.
	idleAfter = 2 * time.Second
)

// Gauge is safe for concurrent use. A nil one never slows anything down.
type Gauge struct {
	// slowdown is the bits of a float64, and askedAt Unix nanoseconds.
	slowdown atomic.Uint64
	askedAt  atomic.Int64
	asked    chan struct{}
}

// NewGauge returns a gauge, which the caller runs.
func NewGauge() *Gauge {
	made := &Gauge{asked: make(chan struct{}, 1)}
	made.slowdown.Store(math.Float64bits(1))
	return made
}

// Stretch lengthens the rest that follows some work, to up to MaxSlowdown times.
func (g *Gauge) Stretch(rest time.Duration) time.Duration {
	if g == nil {
		return rest
	}
	g.askedAt.Store(time.Now().UnixNano())
	select {
	case g.asked <- struct{}{}:
	default:
	}
	return time.Duration(float64(rest) * math.Float64frombits(g.slowdown.Load()))
}

// Run probes until ctx ends, but only while the gauge is in use.
func (g *Gauge) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-g.asked:
		}
		for began := time.Now(); began.UnixNano()-g.askedAt.Load() < int64(idleAfter) && wait.For(ctx, probeLength); began = time.Now() {
			g.observe(time.Since(began) - probeLength)
		}
	}
}

func (g *Gauge) observe(lateness time.Duration) {
	factor := decrease
	if lateness >= lateBy {
		factor = increase
	}
	g.slowdown.Store(math.Float64bits(min(max(math.Float64frombits(g.slowdown.Load())*factor, 1), MaxSlowdown)))
}
