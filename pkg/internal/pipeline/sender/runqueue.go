package sender

import (
	"runtime/metrics"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

// runQueueReader returns a function, for one goroutine, that asks Go's scheduler how busy it is.
func runQueueReader() func() core.RunQueue {
	samples := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}, {Name: "/sched/gomaxprocs:threads"}}
	return func() core.RunQueue {
		metrics.Read(samples)
		return core.RunQueue{Waiting: int(samples[0].Value.Uint64()), Cores: int(samples[1].Value.Uint64())}
	}
}
