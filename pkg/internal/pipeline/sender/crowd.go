package sender

import (
	"runtime/metrics"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

// crowdReader returns a function, for one goroutine, that asks Go's scheduler how busy it is.
func crowdReader() func() core.Crowd {
	samples := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}, {Name: "/sched/gomaxprocs:threads"}}
	return func() core.Crowd {
		metrics.Read(samples)
		return core.Crowd{Waiting: int(samples[0].Value.Uint64()), Cores: int(samples[1].Value.Uint64())}
	}
}
