// Package simulation runs the real fan-out, sender core and relay against models of Kafka, Redis and receivers.
// A seed decides everything: the workload, which faults occur, and how long each message takes.
//
// What is real is all that decides: fanout.Router with its Lines, core.Core with its Journal, and relay.DelayQueue.
// The models stand for the servers, and for the goroutines that carry out those decisions.
package simulation

import (
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the first seed")
	schedules = flag.Uint64("schedules", 3000, "how many schedules to try")
	lines     = flag.Int("lines", 50, "how much of a failure's transcript to print")
)

func TestSchedules(t *testing.T) {
	// Almost nothing outlives a schedule, so the usual setting would collect hundreds of times a second.
	defer debug.SetGCPercent(debug.SetGCPercent(1600))
	var (
		taken    atomic.Uint64
		mutex    sync.Mutex
		failed   []uint64
		happened = map[string]int{}
		workers  sync.WaitGroup
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for index := taken.Add(1) - 1; index < *schedules; index = taken.Add(1) - 1 {
				w := newWorld(*firstSeed + index)
				w.run()
				mutex.Lock()
				for what, count := range w.happened {
					happened[what] += count
				}
				if w.violation != "" {
					failed = append(failed, *firstSeed+index)
					taken.Store(*schedules)
				}
				mutex.Unlock()
				if (index+1)%100_000 == 0 {
					t.Logf("%d schedules", index+1)
				}
			}
		})
	}
	workers.Wait()
	if len(failed) > 0 {
		t.Fatal(traced(slices.Min(failed), nil).account())
	}
	t.Log(happened)
	// A simulation that no longer gets somewhere proves nothing about it.
	for _, what := range slices.Concat(faultNames(), []string{
		"released", "fenced", "gap", "repeat dropped", "duplicate", "late batch", "lease lapsed", "timed out", "relay paused", "hop",
		"succeeded", "retrying", "held", "cancelled", "rejected", "exhausted", "expired", "missing", "breaker open", "early retry",
		"healthy delivery", "paced", "overloaded", "unsaved limit", "chore in slices", "sized", "overflow",
		"deferred", "overtaking", "overtaker passed over", "deferred on a stream", string(limit.UnwrittenResults),
		string(limit.RequestsInFlight), string(limit.BytesInFlight), string(limit.MaxWaiting), string(limit.Retrying),
	}) {
		if *schedules >= 1000 && happened[what] == 0 {
			t.Errorf("no schedule had %q", what)
		}
	}
}

// TestTheModelOfRedisAgreesWithTheScripts sends every claim, write and proposal to the real store as well.
func TestTheModelOfRedisAgreesWithTheScripts(t *testing.T) {
	actual := newScripts(t)
	for _, wanted := range []string{"released", "fenced", "gap", "overtaking", "overtaker passed over", "deferred on a stream"} {
		for seed, found := *firstSeed, 0; found < 5; seed++ {
			plain := newWorld(seed)
			plain.run()
			if plain.happened[wanted] == 0 && plain.violation == "" {
				continue
			}
			found++
			actual.server.FlushAll()
			if w := traced(seed, actual); w.violation != "" {
				t.Fatal(w.account())
			}
		}
	}
}

func TestASeedAlwaysGivesTheSameTranscript(t *testing.T) {
	for seed := range uint64(100) {
		if first, second := traced(seed, nil), traced(seed, nil); !slices.Equal(first.transcript, second.transcript) {
			t.Fatalf("seed %d went two ways", seed)
		}
	}
}

func traced(seed uint64, actual *scripts) *world {
	w := newWorld(seed)
	w.tracing, w.redis.scripts = true, actual
	w.run()
	return w
}

func (w *world) account() string {
	tail := w.transcript[max(0, len(w.transcript)-*lines):]
	return fmt.Sprintf("%s\n%s\nagain: go test ./pkg/internal/pipeline/simulation -seed %d -schedules 1 -lines 500", w.violation, strings.Join(tail, "\n"), w.seed)
}
