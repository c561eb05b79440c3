package core_test

import (
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

func failOnce(failing string) func(string, *core.Job) (core.Report, time.Duration) {
	return func(label string, job *core.Job) (core.Report, time.Duration) {
		if label == failing && job.Attempt == 1 {
			return status(500), 0
		}
		return status(200), 0
	}
}

func hang(prefix string) func(string, *core.Job) (core.Report, time.Duration) {
	return func(label string, job *core.Job) (core.Report, time.Duration) {
		if strings.HasPrefix(label, prefix) {
			return core.Report{Kind: core.TimedOut}, job.Timeout
		}
		return status(200), 0
	}
}

func TestOrderings(t *testing.T) {
	for ordering, want := range map[string][]string{
		"document": {"0s a1 retrying", "0s b1 succeeded", "0s 7 succeeded", "5s a1 succeeded", "5s a2 succeeded"},
		"endpoint": {"0s a1 retrying", "5s a1 succeeded", "5s a2 succeeded", "5s b1 succeeded", "5s 7 succeeded"},
		"none":     {"0s a1 retrying", "0s a2 succeeded", "0s b1 succeeded", "0s 7 succeeded", "5s a1 succeeded"},
	} {
		r := newRig(t, core.Config{})
		r.answer = failOnce("a1")
		r.publish(r.endpoint("fgai", "ordering: "+ordering), "a1", "a2", "b1", "7")
		r.run(time.Minute)
		r.expect(want...)
	}
}

func TestANewOrderingAppliesToWhatWaits(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("fgai", "ordering: endpoint")
	r.answer = failOnce("a1")
	r.publish(id, "a1", "a2", "b1")
	r.run(time.Second)
	r.change(id, func(settings *delivery.Settings) { settings.Policy = rulesOf(t, "fgai", "") })
	r.run(time.Minute)
	r.expect("0s a1 retrying", "1s b1 succeeded", "5s a1 succeeded", "5s a2 succeeded")
}

func TestADisabledEndpointResumesInOrderWithAFreshSchedule(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("onestock", "{retry_intervals: [1s, 1s], retries_until_failure: 1}")
	r.answer = always(500)
	r.publish(id, "a1", "b1")
	r.run(time.Minute)
	r.expect("0s a1 retrying", "1s a1 retrying +failing", "2s a1 held +disabled")

	r.setStatus(id, policy.Active)
	r.run(1500 * time.Millisecond)
	r.answer = always(200)
	r.run(time.Minute)
	if attempt := r.history[2].job.Attempt; attempt != 6 {
		t.Errorf("the count of attempts restarted: %d", attempt)
	}
	r.expect("1m0s a1 retrying", "1m1s a1 retrying", "1m2s a1 succeeded +recovered", "1m2s b1 succeeded")
}

func TestWaitingEnds(t *testing.T) {
	t.Run("hold, while paused", func(t *testing.T) {
		r := newRig(t, core.Config{})
		id := r.endpoint("fgai", "{hold: 1m, retry_intervals: [1h]}")
		r.answer = always(500)
		r.publish(id, "a1")
		r.run(10 * time.Minute)
		r.setStatus(id, policy.Paused)
		r.run(30 * time.Second)
		r.publish(id, "b1")
		r.run(time.Hour)
		r.expect("0s a1 retrying", "11m0s a1 expired", "11m30s b1 expired")
	})
	t.Run("hold, before a first attempt", func(t *testing.T) {
		r := newRig(t, core.Config{})
		id := r.endpoint("fgai", "{hold: 1m, retry_intervals: [70s]}")
		r.answer = failOnce("a1")
		r.publish(id, "a1", "a2")
		r.run(30 * time.Second)
		r.publish(id, "a3")
		r.run(time.Hour)
		r.expect("0s a1 retrying", "1m0s a2 expired", "1m10s a1 succeeded", "1m10s a3 succeeded")
	})
	t.Run("retention, for an unknown endpoint", func(t *testing.T) {
		r := newRig(t, core.Config{})
		r.core.SetRetention(2 * time.Hour)
		r.publish(ids.Endpoint{9}, "a1")
		r.run(time.Minute)
		if stranded := r.core.Census().SomeStranded; !slices.Equal(stranded, []ids.Endpoint{{9}}) {
			t.Errorf("stranded: %v", stranded)
		}
		r.run(2 * time.Hour)
		r.expect("1h0m0s a1 expired")
	})
	t.Run("deletion", func(t *testing.T) {
		r := newRig(t, core.Config{})
		id := r.endpoint("fgai", "")
		r.answer = hang("a")
		r.publish(id, "a1", "a2")
		r.run(time.Second)
		r.change(id, func(settings *delivery.Settings) { *settings = delivery.Settings{Deleted: true} })
		r.publish(id, "b1")
		r.run(time.Minute)
		r.expect("1s a2 cancelled", "1s b1 cancelled", "0s a1 retrying", "10s a1 cancelled")
		if census := r.core.Census(); census.Pending != 0 {
			t.Errorf("%+v", census)
		}
	})
	t.Run("a record that is gone", func(t *testing.T) {
		r := newRig(t, core.Config{})
		r.answer = func(label string, _ *core.Job) (core.Report, time.Duration) {
			return map[string]core.Report{"a1": {Kind: core.Missing}, "a2": status(200)}[label], 0
		}
		r.publish(r.endpoint("fgai", ""), "a1", "a2")
		r.run(time.Second)
		r.expect("0s a1 expired", "0s a2 succeeded")
	})
}

func TestOurOwnFaultUsesNoAttempt(t *testing.T) {
	r := newRig(t, core.Config{})
	r.answer = func(string, *core.Job) (core.Report, time.Duration) { return core.Report{Kind: core.NotStarted}, 0 }
	r.publish(r.endpoint("fgai", "retry_intervals: []"), "a1")
	r.run(time.Minute)
	r.answer = always(200)
	r.run(time.Second)
	if done := r.take(); len(done) != 1 || done[0].job.Attempt != 1 || done[0].entry.Result != delivery.Succeeded {
		t.Fatalf("%v", done)
	}
}

func TestAnEndpointThatIsDownGetsOnlyProbesAndThenItsBacklog(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("fgai", "retry_intervals: [1m, 1m, 1m, 1h, 1h]")
	r.change(id, func(settings *delivery.Settings) { settings.RateLimit = 100 })
	r.answer = always(503)
	labels := documents("", 60)
	r.publish(id, labels...)
	r.publish(id, "aa2")
	r.run(30 * time.Minute)

	down, alerts := r.take(), 0
	for index, each := range down {
		if index >= 20 && each.started-down[index-1].started < time.Second {
			t.Fatalf("request %d came %s after the one before", index, each.started-down[index-1].started)
		}
		if index < len(labels) && each.job.Attempt != 1 {
			t.Fatalf("request %d went to %s again, while another lane was untried", index, each.label)
		}
		if each.entry.Failing {
			alerts++
		}
	}
	if len(down) < 80 || len(down) > 130 || alerts != 1 {
		t.Fatalf("%d requests and %d alerts while it was down", len(down), alerts)
	}

	r.answer = always(200)
	r.run(31 * time.Second)
	drained := r.take()
	if length := drained[len(drained)-1].started - drained[0].started; len(drained) != 61 || length < 590*time.Millisecond || length > time.Second {
		t.Fatalf("%d deliveries drained in %s, at a limit of 100 a second", len(drained), length)
	}
	if !slices.IsSortedFunc(drained[1:], func(first, second finished) int { return int(first.job.Offset - second.job.Offset) }) {
		t.Errorf("the backlog drained out of order: %v", drained)
	}
}

func TestAnEarlyRetryUsesNoStepAndRespectsRetryAfter(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("fgai", "retry_intervals: [1h]")
	r.answer = func(label string, _ *core.Job) (core.Report, time.Duration) {
		if label == "good1" {
			return status(200), 0
		}
		return core.Report{Kind: core.Answered, Status: 503, RetryAfter: map[string]time.Duration{"aa1": time.Minute}[label]}, 0
	}
	r.publish(id, documents("", 20)...)
	r.run(500 * time.Millisecond)
	r.publish(id, "good1")
	r.run(2 * time.Hour)
	r.history = slices.DeleteFunc(r.history, func(each finished) bool { return !slices.Contains([]string{"aa1", "ab1", "good1"}, each.label) })
	r.expect("0s aa1 retrying", "0s ab1 retrying", "1s good1 succeeded", "1s ab1 retrying", "1m0s aa1 retrying", "1h0m0s aa1 exhausted", "1h0m0s ab1 exhausted")
}

func TestBadDocumentsDoNotOpenTheBreaker(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("fgai", "retry_intervals: [1s]")
	r.answer = always(500)
	for range 30 {
		r.publish(id, "a1", "b1", "c1", "d1", "e1")
	}
	r.run(time.Minute)
	if done := r.take(); len(done) != 300 || r.core.Census().BreakersOpen != 0 {
		t.Fatalf("%d attempts, %+v", len(done), r.core.Census())
	}
}

func TestGiveUpAfterRunsOnBehindTheBreaker(t *testing.T) {
	r := newRig(t, core.Config{})
	r.answer = always(500)
	r.publish(r.endpoint("fgai", "give_up_after: 10s"), documents("", 20)...)
	r.run(11 * time.Second)
	if census := r.core.Census(); census.Pending != 0 {
		t.Fatalf("%+v", census)
	}
}

func TestSlowEndpointsNeverTakeTheWholeProcessLimit(t *testing.T) {
	for _, slowness := range []time.Duration{900 * time.Millisecond, 9 * time.Second} {
		r := newRig(t, core.Config{MaxInFlight: 32})
		r.answer = func(label string, _ *core.Job) (core.Report, time.Duration) {
			return status(200), map[byte]time.Duration{'x': slowness, 'a': 5 * time.Millisecond}[label[0]]
		}
		for range 4 {
			r.publish(r.endpoint("fgai", ""), documents("x", 100)...)
		}
		r.run(100 * time.Millisecond)
		if running := r.core.Census().Running; running < 24 || running >= 32 {
			t.Fatalf("%d requests in flight, with a limit of 32", running)
		}
		r.publish(r.endpoint("onestock", ""), documents("a", 400)...)
		r.run(2 * time.Second)
		if quick := slices.DeleteFunc(r.take(), func(each finished) bool { return each.label[0] == 'x' }); len(quick) != 400 {
			t.Errorf("beside endpoints that take %s, a quick one got %d of 400", slowness, len(quick))
		}
		if running := r.core.Census().Running; slowness > time.Second && running != 64 {
			t.Errorf("%d in flight: old requests still count against the limit", running)
		}
	}
}

func TestMoreEndpointsThanTheLimitCanHangBesideAQuickOne(t *testing.T) {
	r := newRig(t, core.Config{MaxInFlight: 16})
	r.answer = func(label string, _ *core.Job) (core.Report, time.Duration) {
		return status(200), map[byte]time.Duration{'x': 9 * time.Second, 'a': 5 * time.Millisecond}[label[0]]
	}
	for range 40 {
		r.publish(r.endpoint("fgai", ""), documents("x", 20)...)
	}
	// It takes a request of each, and a second, to learn that they are slow.
	r.run(4500 * time.Millisecond)
	r.publish(r.endpoint("onestock", ""), documents("a", 100)...)
	r.run(600 * time.Millisecond)
	if len(r.take()) != 100 {
		t.Error("the quick endpoint had to take turns with those that hang")
	}
	r.run(2 * time.Minute)
	if len(r.take()) != 40*20 {
		t.Error("the slow endpoints did not finish")
	}
}

func TestAGoodDocumentDoesNotWaitForProbesToGetThroughBadOnes(t *testing.T) {
	for name, bad := range map[string][]string{"one bad document": slices.Repeat([]string{"x1"}, 300), "many": documents("x", 300)} {
		r := newRig(t, core.Config{})
		id := r.endpoint("fibric", "")
		r.answer = func(label string, _ *core.Job) (core.Report, time.Duration) {
			return status(map[byte]int{'x': 500, 'a': 200}[label[0]]), 0
		}
		r.publish(id, append(bad, "a1")...)
		r.run(1500 * time.Millisecond) // The first probe is due after a second.
		if !slices.ContainsFunc(r.take(), func(each finished) bool { return each.label == "a1" }) {
			t.Errorf("it still waits behind %s", name)
		}
	}
}

func TestACancellationThatCannotStartIsNotTriedInATightLoop(t *testing.T) {
	r := newRig(t, core.Config{})
	r.settings[ids.Endpoint{1}] = delivery.Settings{Deleted: true}
	r.publish(ids.Endpoint{1}, "a1")
	r.core.Saved(r.now, r.core.Writes(r.now)[0], delivery.Applied)
	r.core.Finish(r.now, r.core.Jobs(r.now)[0], core.Report{Kind: core.NotStarted})
	if jobs := r.core.Jobs(r.now); len(jobs) > 0 {
		t.Fatal("it was tried again at once")
	}
	r.run(time.Second)
	r.expect("100ms a1 cancelled")
}

func TestDeliveriesThatExpireAtAnInactiveEndpointAreFreed(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("fgai", "hold: 1s")
	r.setStatus(id, policy.Paused)
	live := func() uint64 {
		r.publish(id, slices.Repeat([]string{"1"}, 5000)...)
		r.run(5 * time.Second)
		r.history, r.agenda, r.labels = nil, nil, map[int64]string{}
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		return memory.HeapObjects
	}
	if first, second := live(), live(); second > first+2500 {
		t.Errorf("%d objects after one round of 5,000 expired deliveries, and %d after two", first, second)
	}
}

func TestTheWindowGrowsToMaxInFlightAndShrinksWithTimeouts(t *testing.T) {
	r := newRig(t, core.Config{})
	r.answer = func(string, *core.Job) (core.Report, time.Duration) { return status(200), 100 * time.Millisecond }
	r.publish(r.endpoint("fgai", "max_in_flight: 40"), documents("", 500)...)
	for _, want := range []int{16, 32, 40, 40} {
		r.run(99 * time.Millisecond)
		if running := r.core.Census().Running; running != want {
			t.Fatalf("%d in flight, want %d", running, want)
		}
		r.run(time.Millisecond)
	}
	r.answer = func(label string, job *core.Job) (core.Report, time.Duration) {
		if job.Offset%40 < 3 {
			return hang("")(label, job)
		}
		return status(200), job.Timeout - time.Millisecond
	}
	r.run(10*time.Second + 150*time.Millisecond)
	r.answer = hang("")
	r.run(10 * time.Second)
	if running := r.core.Census().Running; running >= 40 {
		t.Fatalf("%d in flight after timeouts", running)
	}
}

func TestAHandoverWaitsForSlowRequestsWhileQuickEndpointsGoOn(t *testing.T) {
	r := newRig(t, core.Config{})
	slow, quick := r.endpoint("fgai", ""), r.endpoint("fgai", "")
	r.answer = hang("x")
	r.publish(slow, "xa1")
	r.run(2 * time.Second)
	r.core.Revoke(0)
	r.publish(slow, "xb1")
	r.publish(quick, "a1")
	r.run(7 * time.Second)
	if r.released {
		t.Fatal("released with a request in flight")
	}
	r.run(time.Second)
	r.expect("2s a1 succeeded", "0s xa1 retrying")
	if !r.released {
		t.Fatal("not released")
	}
}

func TestAfterACrashEachEndpointWaitsOutTheLeaseAndItsOwnTimeout(t *testing.T) {
	r := newRig(t, core.Config{})
	r.claim(delivery.Ledger{Unreleased: true, LeaseLeft: 2 * time.Second})
	r.publish(r.endpoint("fgai", "timeout: 10s"), "a1")
	r.publish(r.endpoint("fgai", "timeout: 1s"), "b1")
	r.run(time.Minute)
	r.expect("3s b1 succeeded", "12s a1 succeeded")
}

func TestNoRequestStartsWithoutALeaseOrBeforeAGapIsMended(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("fgai", "")
	r.publish(id, "a1")
	r.run(0)
	r.expect("0s a1 succeeded")

	r.now = r.now.Add(delivery.Lease)
	r.publish(id, "b1")
	if jobs := r.core.Jobs(r.now); len(jobs) > 0 {
		t.Fatal("a request started after the lease")
	}
	r.core.Saved(r.now, r.core.Writes(r.now)[0], delivery.Gap)
	whole := r.core.Writes(r.now)[0]
	if jobs := r.core.Jobs(r.now); len(jobs) > 0 || !whole.Replace || whole.Pages.Len() != 1 || len(whole.Watermarks) != 1 || len(whole.Health) != 1 {
		t.Fatalf("%d jobs, and the write %+v", len(jobs), whole)
	}
	r.core.Saved(r.now, whole, delivery.Applied)
	r.run(0)
	r.expect("5s b1 succeeded")
}

func TestMarksDropRepeatsButNotARecreatedOrTruncatedSource(t *testing.T) {
	r := newRig(t, core.Config{})
	first, second := ids.Endpoint{1}, ids.Endpoint{2}
	for offset, each := range []struct {
		source delivery.Source
		mark   delivery.Watermark
		repeat bool
	}{
		{delivery.Source{}, delivery.Watermark{Offset: 7, Endpoint: first}, false},
		{delivery.Source{}, delivery.Watermark{Offset: 6, Endpoint: second}, true},
		{delivery.Source{}, delivery.Watermark{Offset: 7, Endpoint: first}, true},
		{delivery.Source{}, delivery.Watermark{Offset: 7, Endpoint: second}, false},
		{delivery.Source{}, delivery.Watermark{Epoch: 1, Offset: 3, Endpoint: first}, false},
		{delivery.Source{ID: [16]byte{1}}, delivery.Watermark{Endpoint: first}, false},
	} {
		read := core.Arrival{Pointer: delivery.Pointer{Offset: int64(offset), Endpoint: each.mark.Endpoint}, Source: each.source, Watermark: each.mark}
		if repeat := r.core.Read(r.now, read) == core.Repeat; repeat != each.repeat {
			t.Errorf("%+v: repeat = %t", each, repeat)
		}
	}
}
