//go:build full

package faults

import (
	"slices"
	"time"

	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

type damage func(stack.Proxy) (mend func() error, _ error)

func halfOpen(share float64) damage {
	return func(proxy stack.Proxy) (func() error, error) { return proxy.HalfOpen(share) }
}

var (
	cut = fault{name: "every connection cut, three times", cost: latestAgain, inject: func(w *world) {
		for range 3 {
			w.spoil(w.proxies(), stack.Proxy.Cut, 500*time.Millisecond)
			w.mended()
			w.load.flow()
		}
	}}
	slow = fault{name: "every reply slowed by 400 ms for 15 s", cost: latestAgain, inject: func(w *world) {
		w.spoil(w.proxies(), func(proxy stack.Proxy) (func() error, error) { return proxy.Slow(400 * time.Millisecond) }, 15*time.Second)
	}}
	allHalfOpen = fault{name: "every connection half open for 25 s", cost: latestAgain, inject: func(w *world) {
		w.spoil(w.proxies(), halfOpen(1), pastTheSession)
		w.mended()
	}}
	someHalfOpen = fault{name: "a third of the connections half open for 25 s", cost: latestAgain, inject: func(w *world) {
		w.spoil(w.proxies(), halfOpen(1.0/3), pastTheSession)
		w.mended()
	}}
	// The process can still reach Redis and the receivers, so only the ledger keeps it from sending beside its successor.
	cutFromKafka = fault{name: "one process cut off from Kafka for 25 s", cost: latestAgain, inject: func(w *world) {
		w.spoil(shared.kafka.Routes[w.choose(processCount)], stack.Proxy.Cut, pastTheSession)
	}}
	cutFromRedis = fault{name: "one process cut off from Redis for 45 s", cost: latestAgain, inject: func(w *world) {
		w.spoil(w.redisProxies[w.choose(processCount):][:1], stack.Proxy.Cut, 45*time.Second)
	}}
)

// leftToOthers keeps one process from Redis until the others have taken all its work.
func leftToOthers(how string, apply damage) fault {
	return fault{name: "one process's Redis connections " + how + " for good", cost: latestAgain, inject: func(w *world) {
		slot := w.choose(processCount)
		mend, err := apply(w.redisProxies[slot])
		w.must(err)
		defer func() { w.must(mend()) }()
		harness.Eventually(w.t, "the other processes to own every partition", func() (owned float64, _ bool) {
			time.Sleep(pollPause)
			for _, each := range slices.Delete(w.running(), slot, slot+1) {
				owned += each.Metric("waybill_sender_partitions")
			}
			return owned, owned == partitions
		})
		w.load.flow()
	}}
}

func (w *world) proxies() []stack.Proxy {
	return append(slices.Concat(shared.kafka.Routes...), w.redisProxies...)
}

func (w *world) spoil(proxies []stack.Proxy, apply damage, outage time.Duration) {
	for _, proxy := range proxies {
		mend, err := apply(proxy)
		w.must(err)
		defer func() { w.must(mend()) }()
	}
	time.Sleep(outage)
}
