package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/test/check"
)

// checkLedger requires that the ledger is never ahead of Kafka, since a crash can come at any moment.
func (w *world) checkLedger(partition int32) {
	hash := &w.redis.ledgers[partition]
	pointers := hash.pointers()
	for _, each := range w.stored[partition][:hash.position] {
		if each == nil {
			continue
		}
		if len(pointers) == 0 || pointers[0].Offset != each.offset {
			if each.first && !each.ended && w.debts[each.key()].owed && !w.registry.target(each.Endpoint).Deleted {
				w.fail("the ledger has let go of %s, which has no final outcome", each.label)
			}
			continue
		}
		pointer := pointers[0]
		pointers = pointers[1:]
		if pointer.Attempts > max(each.attempts, each.PriorAttempts) {
			w.fail("the ledger has attempt %d of %s before Kafka has its outcome", pointer.Attempts, each.label)
		}
		if pointer.Due != 0 && !slices.Contains(each.retries, pointer.Due) {
			w.fail("the ledger has a due time for %s before Kafka has its retry record", each.label)
		}
	}
	for _, target := range w.registry.live {
		if hash.health[target.ID].Halt != delivery.NotHalted && w.deactivations[target.ID[0]] == 0 {
			w.fail("the ledger has %s deactivated before Kafka has the alert", endpointName(target.ID))
		}
	}
}

// quiet says that every event has been published and fanned out, and that the owners have read it all.
func (w *world) quiet() bool {
	if w.unpublished+w.replaying+w.kafka.inTransit+w.requestsInTransit > 0 || w.redis.replica != nil || !allCommitted(w.kafka.inputs) {
		return false
	}
	for number, log := range w.kafka.deliveries {
		owner := w.assignments[number].owner
		if owner == nil || owner.view != w.registry {
			return false
		}
		if position, _ := owner.core.Position(log.number); position < log.end() {
			return false
		}
	}
	return true
}

func (w *world) doneButForWhatMustWait() bool {
	if !w.quiet() {
		return false
	}
	for number, assigned := range w.assignments {
		hash := &w.redis.ledgers[number]
		if hash.position < w.kafka.deliveries[number].end() {
			return false
		}
		var waiting, excused [8]bool
		distant := assigned.owner.clock().Add(30 * time.Second).UnixMilli()
		for _, pointer := range hash.pointers() {
			index, target := pointer.Endpoint[0], w.registry.target(pointer.Endpoint)
			postponed := w.clocksJumped && max(pointer.Due, hash.health[target.ID].HeldUntil) > distant
			waiting[index], excused[index] = true, excused[index] || !target.Deleted && (postponed || w.stopped(target))
		}
		if waiting != excused {
			return false
		}
	}
	return w.withinMaxWaiting()
}

func (w *world) done() bool {
	if !w.quiet() || !allCommitted(w.kafka.tiers) {
		return false
	}
	for number, log := range w.kafka.deliveries {
		if hash := &w.redis.ledgers[number]; hash.position < log.end() || len(hash.pages) > 0 || w.assignments[number].owner.core.Census().Pending > 0 {
			return false
		}
	}
	return true
}

func (w *world) leftovers() string {
	left := []string{fmt.Sprintf("events committed: %t; retry records committed: %t", allCommitted(w.kafka.inputs), allCommitted(w.kafka.tiers))}
	for number, log := range w.kafka.deliveries {
		hash := &w.redis.ledgers[number]
		left = append(left, fmt.Sprintf("; ledger %d at %d of %d", number, hash.position, log.end()))
		for _, pointer := range hash.pointers() {
			left = append(left, " "+w.stored[number][pointer.Offset].label)
		}
	}
	return strings.Join(left, "")
}

// judge gives the verdict on a finished schedule.
func (w *world) judge() {
	if w.violation != "" {
		return
	}
	w.checkPromises()
	for _, each := range w.senders {
		if census := each.core.Census(); each.underWay == 0 && census.RunningBytes != 0 {
			w.fail("%s has nothing under way, and still counts %d bytes", each.name, census.RunningBytes)
		}
	}
	for _, each := range slices.Concat(w.stored[0], w.stored[1]) {
		if each != nil && slices.ContainsFunc(each.retries, func(due int64) bool { return !slices.Contains(each.returned, due) }) {
			w.fail("the relay lost a retry record of %s", each.label)
		}
	}
	// The checker takes a lane's order from the deliveries topic, so that must be the order of publishing.
	for index, earlier := range w.inPublishedOrder {
		for _, later := range w.inPublishedOrder[index+1:] {
			if later.to == earlier.to && later.event.DocumentID == earlier.event.DocumentID && later.written &&
				slices.Index(w.inTopicOrder, later) < slices.Index(w.inTopicOrder, earlier) && !w.registry.target(later.to).Deleted {
				w.fail("fan-out wrote %v before %v", later.key, earlier.key)
			}
		}
	}
}

func (w *world) checkPromises(admitted ...check.Kind) {
	history := w.history
	add := func(each *debt) {
		published, target := check.Published{Delivery: each.key, Data: each.event.Data}, w.registry.target(each.to)
		switch target.Rules.Ordering {
		case policy.ByDocument:
			published.Lane = each.event.DocumentID
		case policy.ByEndpoint:
			published.Lane = "all"
		case policy.Unordered:
		}
		history.Published = append(history.Published, published)
		if target.Deleted && !each.finished {
			history.Cancelled = append(history.Cancelled, each.key)
		}
	}
	history.Published = make([]check.Published, 0, len(w.debts))
	for _, each := range w.inTopicOrder {
		if each.owed || each.handled {
			add(each)
		}
	}
	for _, each := range w.inPublishedOrder {
		if !each.written {
			add(each)
		}
	}
	if w.mayGoBackwards && w.mayRepeat {
		admitted = append(admitted, check.Backwards)
	}
	report := history.Check()
	if err := report.Err(admitted...); err != nil {
		w.fail("%v", err)
	}
	if report.Repeats > 0 && !w.mayRepeat {
		w.fail("a delivery was repeated, though no sender crashed, went stale or timed out")
	}
}
