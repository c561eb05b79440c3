package core_test

import (
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

func TestEachProfileWalksItsWholeSchedule(t *testing.T) {
	for name, want := range map[string]struct {
		gaps   string
		jitter float64
		end    string
	}{
		"standard":   {"5s 5m 30m 2h 5h 10h 14h 20h 24h", 0.1, "exhausted +suspended"},
		"fgai":       {"5s 30s 2m 10m 1h 2h 4h 8h 8h47m25s", 0, "exhausted"},
		"fulfillbot": {"1m 5m 30m 2h 8h", 0, "exhausted"},
		"onestock":   {"30s 60s 120s 240s 480s 840s", 0, "held +disabled"},
		"fibric":     {"30s 2m 10m 1h 6h 24h", 0.1, "exhausted"},
		"fpt":        {"1m 10m 1h 3h 6h 12h", 0.1, "exhausted"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, core.Config{})
			r.answer = always(500)
			r.publish(r.endpoint(name, ""), "a1")
			r.run(90 * time.Hour)

			attempts, gaps := r.take(), strings.Fields(want.gaps)
			if len(attempts) != len(gaps)+1 {
				t.Fatalf("attempts: %v", attempts)
			}
			jittered := false
			for index, written := range gaps {
				least, _ := time.ParseDuration(written)
				most := least + time.Duration(float64(least)*want.jitter)
				gap := attempts[index+1].started - attempts[index].started
				jittered = jittered || gap > least
				if gap < least || gap > most {
					t.Errorf("retry %d came after %s, want %s to %s", index+1, gap, least, most)
				}
			}
			if jittered != (want.jitter > 0) {
				t.Errorf("jittered = %t", jittered)
			}
			for index, each := range attempts {
				if each.entry.Failing != (index == 3) || each.job.Attempt != int32(index+1) {
					t.Errorf("attempt %d is %q, numbered %d; only the third retry alerts", index+1, each, each.job.Attempt)
				}
			}
			last := attempts[len(gaps)]
			if !strings.HasSuffix(last.String(), " "+want.end) || name == "fgai" && last.started != 24*time.Hour {
				t.Errorf("the last attempt is %q, want %q", last, want.end)
			}
		})
	}
}

func TestTerminalStatuses(t *testing.T) {
	for _, each := range []struct {
		profile string
		status  int
		want    string
	}{
		{"fgai", 403, "0s a1 rejected"},
		{"fgai", 410, "0s a1 rejected"},
		{"fgai", 429, "0s a1 retrying"},
		{"fgai", 302, "0s a1 retrying"},
		{"standard", 403, "0s a1 retrying"},
		{"standard", 410, "0s a1 rejected +disabled"},
		{"standard", 299, "0s a1 succeeded"},
		{"fibric", 410, "0s a1 retrying"},
	} {
		r := newRig(t, core.Config{})
		r.answer = always(each.status)
		r.publish(r.endpoint(each.profile, ""), "a1")
		r.run(time.Second)
		r.expect(each.want)
	}
}

func TestRetryAfter(t *testing.T) {
	for name, each := range map[string]struct {
		status int
		after  time.Duration
		want   []string
	}{
		"a 429 also holds other documents": {429, 2 * time.Minute, []string{"2m0s a1 succeeded", "2m0s b1 succeeded"}},
		"a 503 holds only its delivery":    {503, 2 * time.Minute, []string{"1s b1 succeeded", "2m0s a1 succeeded"}},
		"it is only a lower bound":         {503, 2 * time.Second, []string{"1s b1 succeeded", "5s a1 succeeded"}},
		"it is capped":                     {503, 1000 * time.Hour, []string{"1s b1 succeeded", "24h0m0s a1 succeeded"}},
		"other statuses do not have it":    {500, 2 * time.Minute, []string{"1s b1 succeeded", "5s a1 succeeded"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, core.Config{})
			id := r.endpoint("fgai", "")
			r.answer = func(string, *core.Job) (core.Report, time.Duration) {
				return core.Report{Kind: core.Answered, Status: each.status, RetryAfter: each.after}, 0
			}
			r.publish(id, "a1")
			r.run(time.Second)
			r.expect("0s a1 retrying")
			r.answer = always(200)
			r.publish(id, "b1")
			r.run(25 * time.Hour)
			r.expect(each.want...)
		})
	}
}

// Only a long run of the simulation comes upon the next three.

func TestAHoldThatIsOverDoesNotComeBackWithTheClock(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("fgai", "")
	r.answer = func(string, *core.Job) (core.Report, time.Duration) {
		return core.Report{Kind: core.Answered, Status: 429, RetryAfter: time.Hour}, 0
	}
	r.publish(id, "a1")
	r.run(time.Minute)
	r.answer = always(200)
	r.run(time.Hour)
	r.now = epoch.Add(30 * time.Minute)
	r.publish(id, "b1")
	r.run(time.Second)
	r.expect("0s a1 retrying", "1h0m0s a1 succeeded", "30m0s b1 succeeded")
}

func TestARetryThatCouldNotStartGetsANewTimerIfTheClockWasSetBack(t *testing.T) {
	r := newRig(t, core.Config{})
	r.answer = failOnce("a1")
	r.publish(r.endpoint("fgai", "retry_intervals: [2s]"), "a1")
	r.run(time.Second)
	r.agenda, r.now = nil, epoch.Add(3*time.Second)
	job := r.core.Jobs(r.now)[0]
	r.now = epoch.Add(time.Second)
	r.core.Finish(r.now, job, core.Report{Kind: core.NotStarted})
	r.run(time.Minute)
	r.expect("0s a1 retrying", "2s a1 succeeded")
}

func TestProbesThatFallOnRemovedRecordsDoNotWaitForEachOther(t *testing.T) {
	r := newRig(t, core.Config{})
	id := r.endpoint("fgai", "retry_intervals: [1h]")
	r.answer = always(500)
	r.publish(id, documents("a", 20)...)
	r.run(500 * time.Millisecond)
	r.answer = func(string, *core.Job) (core.Report, time.Duration) { return core.Report{Kind: core.Missing}, 0 }
	r.run(time.Second)
	if census := r.core.Census(); census.Pending != 0 {
		t.Errorf("%+v", census)
	}
}
