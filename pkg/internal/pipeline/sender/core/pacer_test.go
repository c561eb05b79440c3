package core_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

// drain has backlogs that could go at 64,000 a second each, since every request takes a millisecond.
type drain struct {
	*rig
	backlogs  []ids.Endpoint
	neighbour ids.Endpoint
}

func newDrain(t *testing.T, backlogs int) drain {
	d := drain{rig: newRig(t, core.Config{})}
	d.answer = func(string, *core.Job) (core.Report, time.Duration) { return status(200), time.Millisecond }
	d.neighbour, d.saving = d.endpoint("standard", "ordering: none"), 100*time.Microsecond
	d.publish(d.neighbour, "first")
	d.run(time.Second)
	for range backlogs {
		id := d.endpoint("standard", "ordering: none")
		d.setStatus(id, policy.Paused)
		d.publish(id, make([]string, 100_000/backlogs)...)
		d.backlogs = append(d.backlogs, id)
	}
	for _, id := range d.backlogs {
		d.setStatus(id, policy.Active)
	}
	return d
}

// rates runs for a quarter of a second, with each every 10 ms, and returns the requests a second of each endpoint.
func (d drain) rates(each func()) map[ids.Endpoint]int {
	d.take()
	for range 25 {
		each()
		d.run(10 * time.Millisecond)
	}
	rates := map[ids.Endpoint]int{}
	for _, done := range d.take() {
		rates[done.job.Endpoint] += 4
	}
	return rates
}

func (d drain) otherTraffic() { d.publish(d.neighbour, "") }

// congest makes ledger writes slow, for long enough that the pace falls to its least.
func (d drain) congest() {
	d.saving = 5 * time.Millisecond
	for range 3 {
		d.rates(d.otherTraffic)
	}
}

func TestABacklogGivesWayOnlyToOtherTrafficAndOnlyWhileWritesAreSlow(t *testing.T) {
	d := newDrain(t, 1)
	backlog := d.backlogs[0]
	expect := func(when string, each func(), least, most int) {
		t.Helper()
		if rate := d.rates(each)[backlog]; rate < least || rate > most {
			t.Fatalf("%s: %d a second, want %d to %d", when, rate, least, most)
		}
	}
	d.congest()
	expect("beside other traffic, with slow writes", d.otherTraffic, 1900, 2100)
	expect("with 3,000 new deliveries a second of its own", func() {
		d.otherTraffic()
		d.publish(backlog, make([]string, 30)...)
	}, 4800, 5200)

	d.saving = 100 * time.Microsecond
	for range 4 {
		d.rates(d.otherTraffic)
	}
	expect("a second after writes are quick again", d.otherTraffic, 4000, 64_000)

	d.congest()
	d.rates(func() {})
	expect("alone, with slow writes", func() {}, 60_000, 64_500)
}

func TestBacklogsShareThePaceAndTheirNeighbourDoesNotWait(t *testing.T) {
	d := newDrain(t, 4)
	d.congest()
	rates := d.rates(d.otherTraffic)
	for _, id := range d.backlogs {
		if rates[id] < 450 || rates[id] > 550 {
			t.Errorf("a backlog went at %d a second, want a quarter of 2,000", rates[id])
		}
	}
	d.publish(d.neighbour, "prompt")
	published := d.now.Sub(epoch)
	d.run(2 * time.Millisecond)
	for _, done := range d.take() {
		if done.label == "prompt" && done.started == published {
			return
		}
	}
	t.Error("the neighbour's delivery did not start at once")
}

func TestOverloadHoldsBackJobsButNeverAll(t *testing.T) {
	runQueue := core.RunQueue{Waiting: 1000, Cores: 2}
	r := newRig(t, core.Config{RunQueue: func() core.RunQueue { return runQueue }})
	r.answer = hang("")
	for endpoint := range 20 {
		r.publish(r.endpoint("standard", ""), documents(fmt.Sprint(endpoint), 10)...)
	}
	// These jobs never end, and yet others get their turn.
	r.run(25 * time.Millisecond)
	if running := r.core.Census().Running; running != 96 {
		t.Fatalf("%d jobs run after 25 ms under overload, want 32 for each 10 ms", running)
	}
	runQueue.Waiting = 0
	r.run(4 * time.Millisecond)
	if running := r.core.Census().Running; running != 200 {
		t.Errorf("%d jobs run after the overload has ended, want 200", running)
	}
}
