//go:build full

package faults

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/test/stack"
)

func TestShortRun(t *testing.T) {
	w := newWorld(t, setting{})
	for _, each := range []fault{scale, rollingRestart, killInFlight, restartRedis, cut, killLeader} {
		w.endure(each)
	}
}

// Faults of one kind would get in each other's way, so a mix pairs those of different kinds.
var (
	processFaults = []fault{terminate, rollingRestart, scale, kill, killAll, freeze}
	kafkaFaults   = []fault{killLeader, kafkaAway}
	redisFaults   = []fault{restartRedis, redisAway, redisFull}
	networkFaults = []fault{cut, slow, allHalfOpen, someHalfOpen, cutFromKafka}
)

func TestEachFault(t *testing.T) {
	requireLong(t)
	others := []fault{killInFlight, leaderless, cutFromRedis, leftToOthers("cut off", stack.Proxy.Cut), leftToOthers("half open", halfOpen(1)),
		diskFull, clusterFailover, failover, lossyFailover, lossyFailoverAndCrash}
	for _, each := range slices.Concat(processFaults, kafkaFaults, redisFaults, networkFaults, others) {
		t.Run(each.name, func(t *testing.T) { newWorld(t, each.setting).endure(each) })
	}
}

func TestMix(t *testing.T) {
	requireLong(t)
	t.Run("single Redis", func(t *testing.T) {
		newWorld(t, setting{}).mix(processFaults, kafkaFaults, redisFaults, append([]fault{cutFromRedis}, networkFaults...))
	})
	t.Run("Sentinel", func(t *testing.T) {
		newWorld(t, withSentinel).mix([]fault{failover, lossyFailover}, processFaults, kafkaFaults, networkFaults)
	})
}

// mix overlaps a fault of the first kind with one of another, in each round. Either may begin up to five seconds late.
func (w *world) mix(first []fault, others ...[]fault) {
	w.t.Log("seed", *seed)
	// All is drawn now, because the faults draw their victims in an order that varies.
	var mixed []fault
	for range *rounds {
		other := others[w.choose(len(others))]
		pair := []fault{first[w.choose(len(first))], other[w.choose(len(other))]}
		delays := []time.Duration{time.Duration(w.choose(5000)) * time.Millisecond, time.Duration(w.choose(5000)) * time.Millisecond}
		worst := max(pair[0].cost, pair[1].cost, latestAgain)
		if pair[0].setting.sentinel {
			// The other fault may take the partition from the one process that could mend its ledger.
			worst = rewind
		}
		mixed = append(mixed, fault{name: strings.Join([]string{pair[0].name, pair[1].name}, " + "), cost: worst, inject: func(w *world) {
			var running sync.WaitGroup
			for index, each := range pair {
				running.Go(func() {
					time.Sleep(delays[index])
					each.inject(w)
				})
			}
			running.Wait()
			if w.t.Failed() {
				w.t.FailNow()
			}
		}})
	}
	for _, each := range mixed {
		w.endure(each)
	}
}
