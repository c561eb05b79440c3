package simulation

import (
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// In some schedules the servers and the processes are well, and all the trouble comes from partners. One more partner
// then has a healthy endpoint and steady traffic, and none of its deliveries may wait long.

const (
	healthyPartner = "hale"
	// neighboursStorm is how long the other partners make trouble.
	neighboursStorm = 5 * time.Second
	// promptly covers the way from the topic to the receiver, with a write for the lease and a few rounds of results on it.
	promptly = 150 * time.Millisecond
)

// partnersFaults are those that a partner can cause.
var partnersFaults = []string{"status changes", "endpoints come and go", "replay"}

func (w *world) setUpNeighbours() {
	w.slowness, w.hangingPercent, w.unpublished = 0, pick(w, 0, 50, 100), 10+w.random.IntN(20)
	w.faults = slices.DeleteFunc(w.faults, func(each *fault) bool { return !slices.Contains(partnersFaults, each.name) })
	// What a partner who is alone leaves free must be more than one job can overdraw.
	w.limits.maxInFlight, w.limits.maxBytes = pick(w, 2, 4, 1024), 64<<10
	w.healthyBound = promptly
	if len(w.partners) > 1 {
		// Two can use up so small a budget. The healthy partner then has its turn when each has ended a request.
		w.healthyBound += 2 * requestTimeout
	}
}

func (w *world) createHealthyEndpoint() {
	created := &registry.Target{Rules: policy.Policy{
		Ordering: policy.Unordered, Timeout: requestTimeout, RetryIntervals: intervals, OnExhausted: policy.DeadLetter, Hold: forever, MaxInFlight: 64,
	}}
	w.register(created, healthyPartner, subscriptions[0])
	w.publishSteadily()
}

func (w *world) publishSteadily() {
	w.publishFor(healthyPartner, 0)
	if pause := w.upTo(time.Second); w.now+pause < neighboursStorm {
		w.after(pause, w.publishSteadily)
	}
}

func healthy(published *event.Event) bool { return published.PartnerID == healthyPartner }

func (w *world) checkHealthyWait(sent *stored) {
	if !healthy(&sent.Event) {
		return
	}
	w.note("healthy delivery", "", sent.label)
	if waited := w.now - sent.writtenAt; waited > w.healthyBound {
		w.fail("%s of the healthy partner waited %s, beyond %s", sent.label, waited, w.healthyBound)
	}
}
