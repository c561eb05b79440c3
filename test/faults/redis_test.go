//go:build full

package faults

import (
	"strings"
	"time"

	"github.com/waybill-hq/waybill/test/harness"
)

var (
	restartRedis = fault{name: "Redis restarted", cost: latestAgain, inject: func(w *world) { w.withoutRedis(0) }}
	redisAway    = fault{name: "Redis away for a minute", cost: latestAgain, inject: func(w *world) {
		harness.Eventually(w.t, "a retry to be waiting", func() (int, bool) {
			waiting := w.load.count(func(each *owed) bool { return !each.begun.IsZero() && each.concluded.IsZero() })
			return waiting, waiting > 0
		})
		w.withoutRedis(time.Minute)
	}}
	redisFull = fault{name: "Redis out of memory for 15 s", cost: latestAgain, inject: func(w *world) {
		outage := time.After(15 * time.Second)
		w.must(w.store().ConfigSet(w.t.Context(), "maxmemory", "1").Err())
		if err := w.store().Set(w.t.Context(), "probe", "", time.Second).Err(); err == nil || !strings.HasPrefix(err.Error(), "OOM") {
			w.t.Errorf("Redis is not full: a write gave %v", err)
		}
		<-outage
		w.must(w.store().ConfigSet(w.t.Context(), "maxmemory", "0").Err())
		w.mended()
	}}
)

func (w *world) withoutRedis(outage time.Duration) {
	w.redisServer.Kill()
	time.Sleep(outage)
	w.must(w.redisServer.Start())
	w.mended()
}
