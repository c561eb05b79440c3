package core_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/test/expect"
)

// thinSlices makes every walk take many steps.
func thinSlices() core.Config {
	thresholds := core.DefaultThresholds
	thresholds.StepWork, thresholds.ChoreWork, thresholds.TurnWork, thresholds.MaxDirtyPages = 2, 2, 1, 1
	return core.Config{Thresholds: thresholds}
}

func TestAChangeOfTheRegistryCostsALookupForWhatChanged(t *testing.T) {
	r := newRig(t, core.Config{})
	var all []ids.Endpoint
	for range 2000 {
		all = append(all, r.paused("a1"))
	}
	r.run(time.Second)
	r.lookups = 0
	r.setStatus(all[1500], policy.Active)
	r.run(time.Second)
	expect.Equal(t, "lookups", r.lookups, 1)

	r.core.RefreshAll()
	r.core.Jobs(r.now)
	if r.lookups > core.DefaultThresholds.StepWork {
		t.Errorf("%d lookups in one step", r.lookups)
	}
	r.run(0)
	expect.Equal(t, "lookups after a change of anything", r.lookups, 2001)
}

func TestALaneFarBehindALongOneIsFound(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("fgai", "retry_intervals: [1h]")
	r.answer = failOnce("x1")
	r.publish(id, slices.Repeat([]string{"x1"}, 20_000)...)
	r.publish(id, "a1")
	r.run(time.Second)
	r.expect("0s x1 retrying", "0s a1 succeeded")
}

func TestAnOperatorsRetryIsFoundFarAheadOfTheProbes(t *testing.T) {
	r := newRig(t, thinSlices())
	id := r.endpoint("fgai", "{retry_intervals: [1h], max_in_flight: 1}")
	r.answer = always(500)
	r.publish(id, documents("x", 60)...)
	r.publish(id, "a1", "a2", "b1")
	r.run(500 * time.Millisecond)
	r.take()
	r.core.Intervene(r.now, []core.Intervention{{Endpoint: id, Offset: 61, At: r.now}, {Endpoint: id, Offset: 62, At: r.now}})
	r.run(400 * time.Millisecond)
	if done := r.take(); len(done) != 1 || done[0].label != "b1" {
		t.Errorf("got %v, want only the one that is first in its lane", done)
	}
}

// ledgerCopy applies writes as Redis does.
type ledgerCopy struct{ delivery.Ledger }

func (l *ledgerCopy) apply(write *core.Write) {
	if write.Replace || l.Pages == nil {
		l.Pages, l.Health = delivery.Pages{}, map[ids.Endpoint]delivery.Health{}
	}
	l.Position = write.Position
	for first, page := range write.Pages {
		l.Pages[first] = page
	}
	for id, health := range write.Health {
		l.Health[id] = health
	}
}

func TestTheLedgerHasAnActivationOnlyWithAllItsFreshSchedules(t *testing.T) {
	config := thinSlices()
	config.Thresholds.BreakerLanes = 1000
	r := newRig(t, config)
	var stored ledgerCopy
	writes := 0
	r.written = func(write *core.Write) {
		stored.apply(write)
		writes++
		for pointer := range stored.Pages.All() {
			if stored.Health[pointer.Endpoint].Activation == 2 && pointer.Failures > 0 {
				t.Fatalf("a crash now would leave %+v", pointer)
			}
		}
	}
	id := r.endpoint("fgai", "retry_intervals: [1h]")
	r.answer = always(500)
	r.publish(id, documents("x", 300)...)
	r.run(time.Second)
	r.answer, r.saving, writes = hang(""), 3*time.Millisecond, 0
	r.setStatus(id, policy.Active)
	r.run(2 * time.Second)
	if stored.Health[id].Activation != 2 || writes < 5 {
		t.Errorf("after %d writes: %+v", writes, stored.Health[id])
	}
}

func TestALedgerIsReplacedWholeWhileReadingGoesOn(t *testing.T) {
	r := newRig(t, thinSlices())
	id := r.paused(documents("x", 600)...)
	r.run(time.Second)
	r.publish(id, "a1")
	r.core.Saved(r.now, r.core.Writes(r.now)[0], delivery.Gap)
	var writes []*core.Write
	for steps := 0; len(writes) == 0 && steps < 100; steps++ {
		r.core.Jobs(r.now)
		writes = r.core.Writes(r.now)
		r.publish(id, "a2")
	}
	if whole := writes[0]; !whole.Replace || whole.Position != 601 || whole.Pages.Len() != 601 || len(whole.Health) != 1 || r.offset < 605 {
		t.Errorf("after reading up to %d: %d pointers up to %d", r.offset, whole.Pages.Len(), whole.Position)
	}
}

// The simulation never changes an ordering, since its checker knows only one for each endpoint.
func TestWhileOrderingsChangeNothingOvertakesInItsLaneAndAllEnds(t *testing.T) {
	orderings := []policy.Ordering{policy.ByDocument, policy.ByEndpoint, policy.Unordered}
	for seed := range uint64(60) {
		random, config := rand.New(rand.NewPCG(seed, 0)), thinSlices()
		config.Thresholds.BreakerLanes = 2 + random.IntN(4)
		r := newRig(t, config)
		id := r.endpoint("fgai", "retry_intervals: [50ms, 1s, 1s, 1s]")
		waiting := map[int64]byte{}
		r.answer = func(label string, job *core.Job) (core.Report, time.Duration) {
			for _, done := range r.take() {
				if done.entry.Result != delivery.Retrying {
					delete(waiting, done.job.Offset)
				}
			}
			ordering := r.settings[id].Policy.Ordering
			for offset, document := range waiting {
				if offset < job.Offset && (ordering == policy.ByEndpoint || ordering == policy.ByDocument && document == label[0]) {
					t.Fatalf("seed %d: %d overtakes %d under %s", seed, job.Offset, offset, ordering)
				}
			}
			return status([]int{200, 500}[random.IntN(2)]), time.Duration(random.IntN(30)) * time.Millisecond
		}
		for range 60 {
			waiting[r.offset] = byte('a' + random.IntN(6))
			r.publish(id, fmt.Sprintf("%c1", waiting[r.offset]))
			r.run(time.Duration(random.IntN(10)) * time.Millisecond)
			if random.IntN(6) == 0 {
				r.change(id, func(settings *delivery.Settings) {
					settings.Policy = new(*settings.Policy)
					settings.Policy.Ordering, settings.Activation = orderings[random.IntN(3)], settings.Activation+random.Uint32N(2)
				})
			}
		}
		r.run(time.Hour)
		expect.Equal(t, fmt.Sprint("pending with seed ", seed), r.core.Census().Pending, 0)
	}
}
