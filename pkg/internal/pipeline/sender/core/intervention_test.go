package core_test

import (
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

func TestInterventions(t *testing.T) {
	order := func(r *rig, given core.Intervention) {
		given.At = r.now
		r.core.Intervene(r.now, []core.Intervention{given})
	}
	t.Run("a retry overrules Retry-After once, and keeps the schedule", func(t *testing.T) {
		r := newRig(t, core.Config{})
		id := r.endpoint("fgai", "{retry_intervals: [1h]}")
		r.answer = func(string, *core.Job) (core.Report, time.Duration) {
			return core.Report{Kind: core.Answered, Status: 429, RetryAfter: 30 * time.Minute}, 0
		}
		r.publish(id, "a1")
		for range 3 {
			r.run(time.Minute)
			order(r, core.Intervention{Endpoint: id, Attempts: 1})
		}
		r.run(2 * time.Hour)
		r.expect("0s a1 retrying", "1m0s a1 retrying", "1h0m0s a1 exhausted")
	})
	t.Run("a retry goes through an open breaker", func(t *testing.T) {
		r := newRig(t, core.Config{})
		id := r.endpoint("fgai", "{retry_intervals: [1h]}")
		r.answer = always(500)
		r.publish(id, documents("a", 20)...)
		r.run(100 * time.Millisecond)
		r.take()
		order(r, core.Intervention{Endpoint: id, Offset: 7, Attempts: 1})
		r.run(100 * time.Millisecond)
		r.expect("100ms aah1 retrying")
	})
	t.Run("a retry overtakes nothing, and waits out a pause", func(t *testing.T) {
		r := newRig(t, core.Config{})
		id := r.endpoint("fgai", "{retry_intervals: [1h]}")
		r.answer = always(500)
		r.publish(id, "a1", "a2")
		order(r, core.Intervention{Endpoint: id, Offset: 1})
		r.run(time.Minute)
		r.setStatus(id, policy.Paused)
		order(r, core.Intervention{Endpoint: id, Attempts: 1})
		r.run(time.Minute)
		r.expect("0s a1 retrying")
	})
	t.Run("giving up waits for the attempt in flight", func(t *testing.T) {
		r := newRig(t, core.Config{})
		id := r.endpoint("fgai", "")
		r.answer = hang("a1")
		r.publish(id, "a1", "a2")
		r.run(time.Second)
		order(r, core.Intervention{Endpoint: id, GiveUp: true})
		r.run(time.Minute)
		r.expect("0s a1 retrying", "10s a1 exhausted", "10s a2 succeeded")
	})
	t.Run("giving up applies to a later claim, at an unknown endpoint", func(t *testing.T) {
		r := newRig(t, core.Config{})
		r.labels[0] = "a1"
		order(r, core.Intervention{Endpoint: ids.Endpoint{9}, GiveUp: true})
		r.claim(delivery.Ledger{Position: 1, Pages: delivery.Paginate([]delivery.Pointer{{Endpoint: ids.Endpoint{9}, Created: r.now.UnixMilli()}})})
		r.run(time.Second)
		r.expect("0s a1 exhausted")
	})
	t.Run("an order from before the record was written is about another", func(t *testing.T) {
		r := newRig(t, core.Config{})
		id := r.endpoint("fgai", "")
		order(r, core.Intervention{Endpoint: id, GiveUp: true})
		r.run(time.Hour)
		r.publish(id, "a1")
		r.run(time.Second)
		r.expect("1h0m0s a1 succeeded")
	})
}
