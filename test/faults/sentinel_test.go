//go:build full

package faults

import (
	"slices"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// lostWrites is how long the replica is left behind before a failover that loses writes.
const lostWrites = 3 * time.Second

var (
	withSentinel = setting{sentinel: true}

	failover = fault{name: "a Sentinel failover", cost: latestAgain, setting: withSentinel, inject: func(w *world) {
		w.failOver(0, func() {})
	}}
	// The owners live, and replace the ledgers from memory.
	lossyFailover = fault{name: "a failover that loses 3 s of writes", cost: latestAgain, setting: withSentinel, inject: func(w *world) {
		w.failOver(lostWrites, func() {})
	}}
	lossyFailoverAndCrash = fault{name: "that failover, and kill -9 of every process", cost: rewind, setting: withSentinel, inject: func(w *world) {
		w.failOver(lostWrites, func() {
			for slot := range processCount {
				w.kill(slot)
			}
		})
		w.fill()
	}}
)

// failOver kills the primary, after its replica has had no writes for the time given, and brings it back as a replica.
func (w *world) failOver(lag time.Duration, meanwhile func()) {
	ctx, primary := w.t.Context(), w.sentinels.Master()
	replica := stack.RedisSetup{}.Client(w.t, w.sentinels.Nodes[1-slices.Index(w.sentinels.Nodes, primary)].Address)
	harness.Eventually(w.t, "the replica to follow", func() (string, bool) {
		time.Sleep(pollPause)
		seen := replica.Info(ctx, "replication").Val()
		return seen, strings.Contains(seen, "master_link_status:up")
	})
	lost := w.Prefix + ":written-before-the-failover"
	if lag > 0 {
		// With a wrong password it cannot connect again.
		w.must(replica.Do(ctx, "config", "set", "masteruser", "nobody", "masterauth", "wrong").Err())
		w.must(replica.ClientKillByFilter(ctx, "type", "master").Err())
		w.must(w.store().Set(ctx, lost, "", time.Minute).Err())
		time.Sleep(lag)
	}
	primary.Kill()
	meanwhile()
	w.must(replica.Do(ctx, "config", "set", "masteruser", "", "masterauth", "").Err())
	harness.Eventually(w.t, "the failover", func() (string, bool) {
		time.Sleep(pollPause)
		master := w.sentinels.Master()
		return master.Address, master != primary
	})
	if replica.Exists(ctx, lost).Val() > 0 {
		w.t.Error("the failover was to lose writes, and lost none")
	}
	w.must(primary.Start())
}
