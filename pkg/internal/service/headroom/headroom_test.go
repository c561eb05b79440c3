package headroom_test

import (
	"context"
	"runtime"
	"runtime/metrics"
	"sync"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/service/headroom"
)

func TestASmallHeapMayGrowMoreThanALargeOne(t *testing.T) {
	t.Setenv("GOGC", "")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	var keeping sync.WaitGroup
	defer keeping.Wait()
	defer cancel()
	keeping.Go(func() { headroom.Keep(ctx) })
	percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	for _, each := range []struct{ liveMiB, want uint64 }{{0, 400}, {97, 160}, {180, 50}, {400, 30}, {0, 400}} {
		live := make([]byte, each.liveMiB<<20)
		for metrics.Read(percent); percent[0].Value.Uint64() != each.want; metrics.Read(percent) {
			runtime.GC()
			if ctx.Err() != nil {
				t.Fatalf("%d MiB may grow by %d%%, want %d%%", each.liveMiB, percent[0].Value.Uint64(), each.want)
			}
		}
		runtime.KeepAlive(live)
	}
}
