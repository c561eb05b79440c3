package core_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

// journalled is rig.run with the real Journal, a Kafka that takes 5 ms for a round, and a Redis that takes 1 ms.
type journalled struct {
	*rig
	journal *core.Journal[struct{}]
	saving  bool
	started map[string]time.Time
	kafka   time.Duration
}

func newJournalled(r *rig) *journalled {
	return &journalled{rig: r, journal: core.NewJournal[struct{}](r.core), started: map[string]time.Time{}, kafka: 5 * time.Millisecond}
}

func (j *journalled) after(delay time.Duration, run func()) {
	j.agenda = append(j.agenda, appointment{j.now.Add(delay), run})
}

func (j *journalled) run(length time.Duration) {
	for end := j.now.Add(length); j.now.Before(end); {
		agenda := j.agenda
		j.agenda = nil
		for _, each := range agenda {
			if each.at.After(j.now) {
				j.agenda = append(j.agenda, each)
			} else {
				each.run()
			}
		}
		for _, job := range j.core.Jobs(j.now) {
			report, took := core.Report{Kind: core.Loaded}, time.Millisecond
			if job.GiveUp == "" {
				report, took = j.answer(j.labels[job.Offset], job)
				j.started[j.labels[job.Offset]] = j.now
			}
			j.after(took, func() { j.journal.Finish(j.now, job, report, struct{}{}) })
		}
		if len(j.journal.Round(j.now)) > 0 {
			j.after(j.kafka, j.journal.Acknowledged)
		}
		if !j.saving {
			if writes := j.core.Writes(j.now); len(writes) > 0 {
				j.saving = true
				j.after(time.Millisecond, func() {
					j.saving = false
					for _, write := range writes {
						j.core.Saved(j.now, write, delivery.Applied)
					}
				})
			}
		}
		next := j.core.NextWake(j.now)
		for _, each := range j.agenda {
			if each.at.Before(next) {
				next = each.at
			}
		}
		if next.After(end) {
			next = end
		}
		j.now = next
	}
}

// longestWait publishes one delivery of a new document in each interval, and returns the longest time to a first attempt.
func (j *journalled) longestWait(publish func(label string), count int, interval time.Duration) (longest time.Duration) {
	published := map[string]time.Time{}
	j.size = 500
	for _, label := range documents("n", count) {
		published[label] = j.now
		publish(label)
		j.run(interval)
	}
	j.run(20 * time.Second)
	for label, at := range published {
		if j.started[label].IsZero() {
			j.t.Fatalf("%s was never sent", label)
		}
		longest = max(longest, j.started[label].Sub(at))
	}
	return longest
}

func many(prefix string, count int) (labels []string) {
	for index := range count {
		labels = append(labels, fmt.Sprintf("%s%c%c%c1", prefix, 'a'+index/676, 'a'+index/26%26, 'a'+index%26))
	}
	return labels
}

func TestOnePartnersDeadLettersDoNotHoldUpAnother(t *testing.T) {
	for _, each := range []struct {
		name            string
		size, successes int
		interval        time.Duration
	}{
		{"nothing beside it", 0, 0, 50 * time.Millisecond},
		{"rejections of 40 KB, neighbour every 1.1 s", 40 << 10, 0, 1100 * time.Millisecond},
		{"rejections of 900 KB and successes, neighbour every 50 ms", 900 << 10, 40, 50 * time.Millisecond},
	} {
		t.Run(each.name, func(t *testing.T) {
			j := newJournalled(newRig(t, core.Config{}))
			j.answer = func(label string, _ *core.Job) (core.Report, time.Duration) {
				if label[0] == 'x' {
					return status(400), 2 * time.Millisecond
				}
				return status(200), 2 * time.Millisecond
			}
			j.partner = "neighbour"
			healthy := j.endpoint("fgai", "")
			j.partner, j.size = "large", each.size
			if each.size > 0 {
				for range 40 {
					j.publish(j.endpoint("fgai", "terminal_statuses: [400]"), many("x", 1000)...)
				}
			}
			j.size = 500
			for range each.successes {
				j.publish(j.endpoint("fgai", ""), many("s", 2000)...)
			}
			j.run(1500 * time.Millisecond)
			wait := j.longestWait(func(label string) { j.publish(healthy, label) }, int(8*time.Second/each.interval), each.interval)
			if wait > 40*time.Millisecond {
				t.Errorf("the neighbour waited %s for its first attempt", wait)
			}
		})
	}
}

func TestAnExpiringEndpointDoesNotHoldUpItsPartnersHealthyOne(t *testing.T) {
	for _, expiring := range []int{0, 10_000} {
		j := newJournalled(newRig(t, core.Config{}))
		j.answer = func(string, *core.Job) (core.Report, time.Duration) { return status(200), 2 * time.Millisecond }
		healthy, paused := j.endpoint("fgai", ""), j.endpoint("fgai", "hold: 1h")
		j.setStatus(paused, policy.Paused)
		j.size = 100 << 10
		j.publish(paused, many("x", expiring)...)
		j.run(time.Hour + 500*time.Millisecond)
		j.size = 500
		published := j.now
		j.publish(healthy, "a1", "a2", "a3")
		j.run(30 * time.Second)
		wait := j.started["a3"].Sub(published)
		if j.started["a3"].IsZero() || wait > 200*time.Millisecond {
			t.Errorf("beside %d that expire, the third of a lane started after %s", expiring, wait)
		}
	}
}

func TestDeadLettersDoNotHoldUpAHandover(t *testing.T) {
	for _, kafka := range []time.Duration{5 * time.Millisecond, 25 * time.Millisecond} {
		j := newJournalled(newRig(t, core.Config{}))
		j.kafka = kafka
		paused := j.endpoint("fgai", "hold: 1h")
		j.setStatus(paused, policy.Paused)
		j.size = 100 << 10
		j.publish(paused, many("x", 10_000)...)
		j.run(time.Hour + 500*time.Millisecond)
		j.core.Revoke(0)
		var waited time.Duration
		for j.run(10 * time.Millisecond); j.core.Census().HandoverAwaitsWrites; j.run(10 * time.Millisecond) {
			waited += 10 * time.Millisecond
		}
		if waited > time.Second {
			t.Errorf("with Kafka writes of %s, the handover waited %s with no job running", kafka, waited)
		}
	}
}
