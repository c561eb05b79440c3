package core_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/test/expect"
)

// crowd gives a partner endpoints, each with deliveries whose labels begin with x.
func (r *rig) crowd(partnerID string, endpoints, deliveries, size int) (made []ids.Endpoint) {
	r.partner, r.size = partnerID, size
	for range endpoints {
		made = append(made, r.endpoint("fgai", ""))
		r.publish(made[len(made)-1], documents("x", deliveries)...)
	}
	return made
}

// answerAfter has the deliveries of crowds succeed after a time, and others after a millisecond.
func answerAfter(length time.Duration) func(string, *core.Job) (core.Report, time.Duration) {
	return func(label string, _ *core.Job) (core.Report, time.Duration) {
		if strings.HasPrefix(label, "x") {
			return status(200), length
		}
		return status(200), time.Millisecond
	}
}

// longestWait publishes for a new partner every 100 ms, and returns the longest time until one of those deliveries began.
func (r *rig) longestWait(count int, each func()) (longest time.Duration) {
	r.partner, r.size = "healthy", 500
	id := r.endpoint("fgai", "")
	for _, label := range documents("a", count) {
		r.take()
		published := r.now.Sub(epoch)
		r.publish(id, label)
		r.run(100 * time.Millisecond)
		index := slices.IndexFunc(r.history, func(done finished) bool { return done.label == label })
		if index < 0 {
			return 100 * time.Millisecond
		}
		longest = max(longest, r.history[index].started-published)
		each()
	}
	return longest
}

func TestAPartnerWithAnEndpointForEachSlotLeavesRoomForAnother(t *testing.T) {
	r := newRig(t, core.Config{MaxInFlight: 128})
	r.answer = answerAfter(800 * time.Millisecond)
	r.crowd("large", 128, 6, 500)
	r.run(100 * time.Millisecond)
	expect.Equal(t, "requests of a partner who is alone", r.core.Census().Running, 120)
	expect.Equal(t, "the other's longest wait", r.longestWait(20, func() {}), 0)
	expect.Equal(t, "the first's requests beside it", r.core.Census().Running, 64)
	expect.Equal(t, "limits reached", fmt.Sprint(r.reached), "map[large requests_in_flight:true]")
	r.run(2 * time.Second)
	expect.Equal(t, "its requests when it is alone again", r.core.Census().Running, 120)
}

func TestPayloadsCountForAsLongAsTheirRequestsHang(t *testing.T) {
	const budget, payload = 256 << 20, 900 << 10
	r := newRig(t, core.Config{MaxInFlightBytes: budget})
	r.answer = hang("x")
	r.crowd("large", 40, 16, payload)
	r.run(5 * time.Second)
	if held := r.core.Census().RunningBytes; held < budget*3/4 || held > budget*7/8+payload {
		t.Errorf("a partner who is alone holds %d MiB", held>>20)
	}
	r.crowd("second", 40, 16, payload)
	withinBudget := func() {
		if held := r.core.Census().RunningBytes; held > budget {
			t.Fatalf("%d MiB in flight", held>>20)
		}
	}
	expect.Equal(t, "a third's longest wait", r.longestWait(150, withinBudget), 0)
	expect.Equal(t, "limits reached", fmt.Sprint(r.reached), "map[large bytes_in_flight:true second bytes_in_flight:true]")
}

func TestAPayloadFromAFormerOwnerCountsAsTheLargestUntilItIsLoaded(t *testing.T) {
	r := newRig(t, core.Config{MaxInFlightBytes: 8 << 20})
	id := r.endpoint("fgai", "ordering: none")
	pointers := make([]delivery.Pointer, 16)
	for offset := range pointers {
		pointers[offset] = delivery.Pointer{Offset: int64(offset), Endpoint: id, Created: r.now.UnixMilli()}
	}
	r.claim(delivery.Ledger{Position: 16, Pages: delivery.Paginate(pointers)})
	r.core.Jobs(r.now)
	r.core.Saved(r.now, r.core.Writes(r.now)[0], delivery.Applied)
	jobs := slices.Clone(r.core.Jobs(r.now))
	expect.Equal(t, "jobs at first", len(jobs), 7)
	for _, job := range jobs {
		expect.Equal(t, "the size is unknown", job.SizeUnknown, true)
		r.core.Sized(job, 2000)
	}
	expect.Equal(t, "further jobs", len(r.core.Jobs(r.now)), 7)
}

func TestABacklogSpreadOverManyEndpointsIsPacedByPartner(t *testing.T) {
	d := newDrain(t, 1)
	d.partner = "spread"
	for range 200 {
		id := d.endpoint("standard", "ordering: none")
		d.setStatus(id, "paused")
		d.publish(id, make([]string, 100)...)
		d.backlogs = append(d.backlogs, id)
	}
	d.partner = "small"
	d.neighbour = d.endpoint("standard", "")
	d.congest()
	for _, id := range d.backlogs[1:] {
		d.setStatus(id, "active")
	}
	rates, spread := d.rates(d.otherTraffic), 0
	for _, id := range d.backlogs[1:] {
		spread += rates[id]
	}
	if one := rates[d.backlogs[0]]; min(one, spread) < 900 || max(one, spread) > 1100 {
		t.Errorf("one endpoint got %d a second, and another partner's 200 got %d, want half of 2,000 each", one, spread)
	}
}

func TestAPartnersLargeDeadLettersDoNotFillARoundOfTheJournal(t *testing.T) {
	r := newRig(t, core.Config{})
	r.publish(r.endpoint("fgai", ""), "z1")
	r.run(time.Second)
	r.crowd("large", 1, 5, 900<<10)
	r.crowd("small", 1, 2, 500)
	journal := core.NewJournal[string](r.core)
	jobs := slices.Clone(r.core.Jobs(r.now))
	slices.SortFunc(jobs, func(first, second *core.Job) int { return int(first.Offset - second.Offset) })
	for _, job := range jobs {
		journal.Finish(r.now, job, status(403), fmt.Sprint(job.PartnerID, job.Offset))
	}
	var rounds [][]string
	for notes := journal.Round(r.now); len(notes) > 0; notes = journal.Round(r.now) {
		if notes[0].Kind == core.DeadLetterNote {
			rounds = append(rounds, nil)
			for _, each := range notes {
				rounds[len(rounds)-1] = append(rounds[len(rounds)-1], each.Subject)
			}
		}
		journal.Acknowledged()
	}
	expect.Equal(t, "the rounds", fmt.Sprint(rounds), "[[large1 large2 small6 small7] [large3 large4] [large5]]")
	expect.Equal(t, "bytes held afterwards", r.core.Census().RunningBytes, 0)
}

func TestAPartnerOpensNoMoreLanesWhileTooManyOfItsDeliveriesRetry(t *testing.T) {
	thresholds := core.DefaultThresholds
	thresholds.MaxRetrying = 10
	r := newRig(t, core.Config{Thresholds: thresholds})
	failing, well := r.endpoint("fgai", "{retry_intervals: [1m], max_in_flight: 1}"), r.endpoint("fgai", "")
	r.answer = func(label string, job *core.Job) (core.Report, time.Duration) {
		if label[0] == 'x' && job.Attempt == 1 {
			return status(500), 0
		}
		return status(200), 0
	}
	r.publish(failing, documents("x", 15)...)
	r.run(time.Second)
	// One more was ready before the tenth had failed.
	expect.Equal(t, "first attempts", len(r.take()), 11)
	expect.Equal(t, "limits reached", fmt.Sprint(r.reached), "map[acme retrying_deliveries:true]")
	r.publish(well, "a1")
	r.run(time.Second)
	r.expect("1s a1 succeeded")
	r.run(3 * time.Minute)
	expect.Equal(t, "pending in the end", r.core.Census().Pending, 0)
}

func TestOnlyDeliveriesThatWillSoonBeSentAreReadAhead(t *testing.T) {
	r := newRig(t, core.Config{})
	thin := r.endpoint("fgai", "max_in_flight: 1")
	r.publish(thin, "z1")
	r.run(time.Second)
	r.partner = "other"
	paused, moving := r.endpoint("fgai", ""), r.endpoint("fgai", "ordering: endpoint")
	r.setStatus(paused, "paused")
	for _, label := range documents("a", 3) {
		r.publish(thin, label)
		r.publish(paused, documents("p", 100)...)
	}
	r.publish(moving, "m1")
	jobs := r.core.Jobs(r.now)
	own := jobs[slices.IndexFunc(jobs, func(job *core.Job) bool { return job.Endpoint == thin })]
	expect.Equal(t, "upcoming", fmt.Sprint(r.core.Upcoming(own)), "[{102 acme} {203 acme} {304 other}]")
}

// The neighbour's receiver takes 1.2 s, so it counts as slow.
func TestOnePartnersHangingPayloadsLeaveRoomForAnothersSlowEndpoint(t *testing.T) {
	r := newRig(t, core.Config{})
	r.answer = func(label string, job *core.Job) (core.Report, time.Duration) {
		if job.PartnerID == "neighbour" {
			return status(200), 1200 * time.Millisecond
		}
		return core.Report{Kind: core.TimedOut}, job.Timeout
	}
	r.partner = "neighbour"
	healthy := r.endpoint("fgai", "")
	r.publish(healthy, "n1")
	r.run(3 * time.Second)
	r.partner, r.size = "large", 900<<10
	for range 40 {
		r.publish(r.endpoint("fgai", ""), documents("x", 16)...)
	}
	r.run(2 * time.Second)
	r.size = 500
	published, held := r.now.Sub(epoch), r.core.Census().RunningBytes>>20
	r.publish(healthy, "n2")
	r.run(2 * time.Minute)
	for _, each := range r.take() {
		if each.label == "n2" {
			if wait := each.started - published; wait > 100*time.Millisecond {
				t.Fatalf("the neighbour waited %s, with %d of 256 MiB held", wait, held)
			}
			return
		}
	}
	t.Fatal("never sent")
}
