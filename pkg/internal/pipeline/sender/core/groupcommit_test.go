package core_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/test/expect"
)

// leased returns a rig whose jobs start at once, and an ordinary endpoint's way to publish.
func leased(t *testing.T, config core.Config) (*rig, func(labels ...string)) {
	r := newRig(t, config)
	id := r.endpoint("standard", "")
	r.publish(id, "z1")
	r.run(time.Second)
	return r, func(labels ...string) { r.publish(id, labels...) }
}

// until returns the time that passes, by the core's own wake-ups, before done is true. It gives up after a second.
func (r *rig) until(done func() bool) time.Duration {
	began := r.now
	for r.core.Jobs(r.now); !done() && r.now.Sub(began) < time.Second; r.core.Jobs(r.now) {
		r.now = r.core.NextWake(r.now)
	}
	return r.now.Sub(began)
}

// lingering finishes some jobs, and returns how long their results wait.
func (r *rig) lingering(jobs []*core.Job, code int, meanwhile func()) time.Duration {
	journal := core.NewJournal[int](r.core)
	for _, job := range jobs {
		journal.Finish(r.now, job, status(code), 0)
	}
	meanwhile()
	return r.until(func() bool { return len(journal.Round(r.now)) > 0 })
}

func TestAResultWaitsForOthersOnlyIfNothingWaitsForIt(t *testing.T) {
	for name, each := range map[string]struct {
		before, after []string
		code          int
		want          time.Duration
	}{
		"a lane's last success":          {[]string{"a1"}, []string{"b1"}, 200, 5 * time.Millisecond},
		"a failure":                      {[]string{"a1"}, nil, 500, 0},
		"a success with a next":          {[]string{"a1", "a2"}, nil, 200, 0},
		"a success whose next came late": {[]string{"a1"}, []string{"a2"}, 200, 0},
		"one of two that has a next":     {[]string{"a1", "b1", "b2"}, nil, 200, 0},
	} {
		r, publish := leased(t, core.Config{})
		publish(each.before...)
		expect.Equal(t, name, r.lingering(r.core.Jobs(r.now), each.code, func() { publish(each.after...) }), each.want)
	}
}

func TestResultsGatherLongerUnderOverload(t *testing.T) {
	r, _ := leased(t, core.Config{RunQueue: func() core.RunQueue { return core.RunQueue{Waiting: 1000, Cores: 2} }})
	for endpoint := range 20 {
		r.publish(r.endpoint("standard", ""), documents(fmt.Sprint(endpoint), 10)...)
	}
	expect.Equal(t, "the wait", r.lingering(r.core.Jobs(r.now)[:1], 500, func() {}), 20*time.Millisecond)
}

func TestAPacedBacklogsResultsGatherLonger(t *testing.T) {
	d := newDrain(t, 1)
	d.otherTraffic()
	for _, job := range d.core.Jobs(d.now) {
		if job.Endpoint != d.neighbour {
			expect.Equal(t, "the wait", d.lingering([]*core.Job{job}, 500, func() {}), 20*time.Millisecond)
			return
		}
	}
	t.Error("the backlog started nothing")
}

func TestAReadPositionWaitsBrieflyAfterAWrite(t *testing.T) {
	r, publish := leased(t, core.Config{})
	written := func() bool {
		writes := r.core.Writes(r.now)
		for _, write := range writes {
			r.core.Saved(r.now, write, delivery.Applied)
		}
		return len(writes) > 0
	}
	publish("a1")
	expect.Equal(t, "after a quiet time", r.until(written), 0)
	publish("b1")
	expect.Equal(t, "just after a write", r.until(written), 5*time.Millisecond)
}
