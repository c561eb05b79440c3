package backup

import (
	"cmp"
	"net/http"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// maxTypesSeen is as many as an endpoint may list.
const maxTypesSeen = 256

// rebuild derives one partition's ledger, without I/O. It takes all outcomes first, and then the deliveries in their order.
//
// Kafka has a delivery's outcome before its lane goes on. So whatever has no final
// outcome was waiting or in flight, and nothing later in its lane has been sent.
type rebuild struct {
	known *registry.Registry
	// start is the offset of the first bit of ended.
	start int64
	ended []uint64
	// failed has the latest failure of each delivery that has not ended.
	failed map[int64]delivery.Schedule
	// certainFrom is the time from which Kafka has every outcome.
	certainFrom time.Time

	ledger    delivery.Ledger
	endpoints map[ids.Endpoint]*seenEndpoint
	// tooOld counts deliveries from before certainFrom, of which nothing is known.
	tooOld int
}

// seenEndpoint is what Kafka shows of an endpoint.
type seenEndpoint struct {
	partnerID string
	partition int32
	types     map[string]bool
	waiting   int
	deleted   bool
	health    delivery.Health
}

func newRebuild(known *registry.Registry, start, end int64) *rebuild {
	return &rebuild{
		known: known, start: start, ended: make([]uint64, (end-start)/64+1), failed: map[int64]delivery.Schedule{},
		ledger: delivery.Ledger{Position: end, Watermarks: delivery.Watermarks{}, Health: map[ids.Endpoint]delivery.Health{}}, endpoints: map[ids.Endpoint]*seenEndpoint{},
	}
}

func (r *rebuild) endpoint(id ids.Endpoint, partition int32) *seenEndpoint {
	if r.endpoints[id] == nil {
		r.endpoints[id] = &seenEndpoint{partition: partition, types: map[string]bool{}}
	}
	return r.endpoints[id]
}

func (r *rebuild) hasEnded(offset int64) bool {
	return r.ended[(offset-r.start)/64]&(1<<((offset-r.start)%64)) != 0
}

func (r *rebuild) outcome(outcome *record.Outcome) {
	result, seen := delivery.Result(outcome.Result), r.endpoint(outcome.Endpoint, outcome.Partition)
	seen.deleted = seen.deleted || result == delivery.Cancelled
	r.noteHealth(&seen.health, outcome)
	switch {
	case outcome.Offset < r.start || outcome.Offset >= r.ledger.Position || r.hasEnded(outcome.Offset):
	case result != delivery.Retrying && result != delivery.Held:
		r.ended[(outcome.Offset-r.start)/64] |= 1 << ((outcome.Offset - r.start) % 64)
		delete(r.failed, outcome.Offset)
	case outcome.Attempt > r.failed[outcome.Offset].Attempts:
		// Outcomes do not say which attempts used a step of the schedule, so it starts again. The loss is not the partner's fault.
		schedule := delivery.Schedule{Attempts: outcome.Attempt, Failures: 1, FirstAttempt: outcome.At.UnixMilli(), Due: outcome.NextAttemptAt}
		if outcome.StatusCode == http.StatusTooManyRequests || outcome.StatusCode == http.StatusServiceUnavailable {
			// The time may have come from Retry-After.
			schedule.NotBefore = schedule.Due
		}
		r.failed[outcome.Offset] = schedule
	}
}

// noteHealth keeps an endpoint disabled unless it was sent to again, which means that someone had enabled it.
func (r *rebuild) noteHealth(health *delivery.Health, outcome *record.Outcome) {
	if outcome.Attempt > 0 {
		health.LastAttempt = max(health.LastAttempt, outcome.At.Unix()*1000)
		if outcome.At.UnixMilli() > health.HaltedAt+delivery.Lease.Milliseconds() || outcome.Result == string(delivery.Succeeded) && outcome.At.UnixMilli() > health.HaltedAt {
			health.Halt, health.HaltedAt = delivery.NotHalted, 0
		}
	}
	ended := outcome.At.Add(outcome.Duration).UnixMilli()
	switch delivery.Result(outcome.Result) {
	case delivery.Held:
		health.Halt, health.HaltedAt = delivery.HaltedExhausted, ended
	case delivery.Rejected:
		if rules := r.known.Target(outcome.Endpoint).Settings().Policy; rules != nil && rules.DisablingStatuses.Contains(outcome.StatusCode) {
			health.Halt, health.HaltedAt = delivery.HaltedGone, ended
		}
	default:
	}
}

// delivery drops repeats by the sender's own rule.
func (r *rebuild) delivery(partition int32, offset int64, written time.Time, read *delivery.Delivery) {
	seen := r.endpoint(read.Endpoint, partition)
	seen.partnerID = cmp.Or(seen.partnerID, read.Event.PartnerID)
	if len(seen.types) < maxTypesSeen {
		seen.types[read.Event.Type] = true
	}
	if read.Polled || !r.ledger.Watermarks.Advance(read.Watermark()) || r.hasEnded(offset) {
		return
	}
	pointer := read.Pointer(offset, written)
	if schedule, failed := r.failed[offset]; failed {
		pointer.Schedule = schedule
	} else if written.Before(r.certainFrom) {
		r.tooOld++
		return
	}
	r.ledger.Pointers = append(r.ledger.Pointers, pointer)
	seen.waiting++
}

func (r *rebuild) finish(now time.Time) delivery.Ledger {
	r.ledger.Watermarks.Expire(now)
	for id, seen := range r.endpoints {
		if target := r.known.Target(id); target != nil && !target.Deleted && !seen.deleted {
			seen.health.Activation = target.Activation
			r.ledger.Health[id] = seen.health
		}
	}
	return r.ledger
}
