//go:build full

package faults

import (
	"fmt"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/harness"
)

// usage is summed over the processes. Its descriptors are mostly connections.
type usage struct {
	goroutines, descriptors, redisKeys int
	heapMiB, redisMiB                  float64
}

func (w *world) usage() (used usage) {
	for _, each := range w.running() {
		used.goroutines += int(each.Metric("go_goroutines"))
		used.descriptors += int(each.Metric("process_open_fds"))
		// The next collection is set at GOGC percent above what the last one left alive.
		used.heapMiB += each.Metric("go_memstats_next_gc_bytes") / (1 + each.Metric("go_gc_gogc_percent")/100) / (1 << 20)
	}
	keys, err := w.store().DBSize(w.t.Context()).Result()
	w.must(err)
	bytes, err := strconv.ParseFloat(w.store().InfoMap(w.t.Context(), "memory").Item("Memory", "used_memory"), 64)
	w.must(err)
	used.redisKeys, used.redisMiB = int(keys), bytes/(1<<20)
	return used
}

func (u usage) String() string {
	return fmt.Sprintf("%d goroutines, %d descriptors, %.1f MiB of live heap, %d Redis keys, %.1f MiB in Redis", u.goroutines, u.descriptors, u.heapMiB, u.redisKeys, u.redisMiB)
}

// The baseline is taken after a little load, since connections to Kafka and Redis are made on first use.
func TestAllReturnsToItsBaseline(t *testing.T) {
	requireLong(t)
	const burst, hooks = 30_000, 6
	w := newWorld(t, setting{environment: []string{"WAYBILL_DEDUPE_WINDOW=5s"}})
	w.load.resume()
	w.load.await(10 * lanes)
	w.load.drain()
	receiver := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		if request.At.Nanosecond()/1000%10 == 0 {
			return http.StatusInternalServerError
		}
		return http.StatusOK
	})
	for hook := range hooks {
		w.AddEndpoint("burst", fmt.Sprint(receiver.URL, "/", hook), policy)
	}
	before := w.rest()

	var events []*kgo.Record
	for number := range burst / hooks {
		events = append(events, harness.Event("burst", fmt.Sprint("d", number%1000), fmt.Sprint("b", number), fmt.Sprintf(`{"padding":"%01000d"}`, number)))
	}
	w.Produce(events...)
	receiver.AwaitAccepted(burst / 2)
	during := w.usage()
	receiver.AwaitAccepted(burst)
	w.awaitIdle()
	after := w.rest()

	fmt.Printf("before %d deliveries: %s\nhalfway: %s\nafter: %s\n", burst, before, during, after)
	// Pools keep a few connections to Kafka and Redis that they had not needed before.
	const slack = 5 * processCount
	// Those connections have buffers, and Go keeps the records of goroutines that have ended.
	const slackMiB = 2 * processCount
	if after.goroutines > before.goroutines+slack || after.descriptors > before.descriptors+slack ||
		after.redisKeys > before.redisKeys || after.heapMiB > before.heapMiB+slackMiB {
		t.Error("the load left something behind")
	}
}

// rest outlasts idle connections to receivers, and twice the two minutes after which Go collects garbage unasked: pools last two collections.
// It returns the least of several readings, because each process makes requests of its own now and then.
func (w *world) rest() usage {
	time.Sleep(250 * time.Second)
	least := w.usage()
	for range 10 {
		time.Sleep(pollPause)
		now := w.usage()
		least.goroutines, least.descriptors, least.redisKeys = min(least.goroutines, now.goroutines), min(least.descriptors, now.descriptors), min(least.redisKeys, now.redisKeys)
	}
	return least
}
