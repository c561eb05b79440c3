package backup

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// maxTypesSeen is as many as an endpoint may list.
	maxTypesSeen = 256
	// rememberedEndings covers the largest write that a sender or a mirror repeats.
	rememberedEndings = 1 << 14
)

// rebuild derives one partition's ledger, without I/O. It takes the deliveries in their order, and each outcome after its delivery.
//
// Kafka has a delivery's outcome before its lane goes on. So whatever has no final
// outcome was waiting or in flight, and nothing later in its lane has been sent.
//
// An outcome is matched by its delivery's id, since on a mirror the offset in it is that of the former cluster.
type rebuild struct {
	known *registry.Registry
	// open has the records that have no final outcome yet, oldest first. A resend has the id of its original.
	open map[ids.Delivery][]*openDelivery
	// ended has the latest final outcomes, so that one that Kafka has twice does not also end a later record with the id.
	ended *simplelru.LRU[ending, struct{}]
	// certainFrom is the time from which Kafka has every outcome.
	certainFrom time.Time

	ledger delivery.Ledger
	// copied is the ledger's watermarks with the polled deliveries too, which the sender passes over.
	copied    delivery.Watermarks
	endpoints map[ids.Endpoint]*seenEndpoint
	// tooOld counts deliveries from before certainFrom, of which nothing is known.
	tooOld int
	// aligned and shifted say that some outcome had its delivery's offset, and that some had another.
	aligned, shifted bool
	// outOfStep says that the latest had another.
	outOfStep bool
}

type openDelivery struct {
	delivery.Pointer
	priorAttempts int32
	failed        bool
}

type ending struct {
	id     ids.Delivery
	offset int64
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

func newRebuild(known *registry.Registry, end int64) *rebuild {
	ended, _ := simplelru.NewLRU[ending, struct{}](rememberedEndings, nil) // It fails only for a size below 1.
	return &rebuild{
		known: known, open: map[ids.Delivery][]*openDelivery{}, ended: ended, copied: delivery.Watermarks{}, endpoints: map[ids.Endpoint]*seenEndpoint{},
		ledger: delivery.Ledger{Position: end, Watermarks: delivery.Watermarks{}, Health: map[ids.Endpoint]delivery.Health{}},
	}
}

func (r *rebuild) endpoint(id ids.Endpoint, partition int32) *seenEndpoint {
	if r.endpoints[id] == nil {
		r.endpoints[id] = &seenEndpoint{partition: partition, types: map[string]bool{}}
	}
	return r.endpoints[id]
}

// delivery drops repeats by the sender's own rule.
func (r *rebuild) delivery(partition int32, offset int64, written time.Time, read *delivery.Delivery) {
	seen := r.endpoint(read.Endpoint, partition)
	seen.partnerID = cmp.Or(seen.partnerID, read.Event.PartnerID)
	if len(seen.types) < maxTypesSeen {
		seen.types[read.Event.Type] = true
	}
	r.copied.Advance(read.Watermark())
	if !read.Polled && r.ledger.Watermarks.Advance(read.Watermark()) {
		r.open[read.ID] = append(r.open[read.ID], &openDelivery{Pointer: read.Pointer(offset, written), priorAttempts: read.PriorAttempts})
	}
}

// find returns the index in open of the record that an outcome is about, or -1.
func (r *rebuild) find(id ids.Delivery, outcome *record.Outcome) int {
	exact := func(each *openDelivery) bool { return each.Offset == outcome.Offset }
	possible := func(each *openDelivery) bool {
		if outcome.Attempt == 0 {
			return exact(each) || outcome.At.UnixMilli() >= each.Created
		}
		return outcome.Attempt > each.priorAttempts && (exact(each) || outcome.At.Add(record.ClockTolerance).UnixMilli() >= each.Created)
	}
	if index := slices.IndexFunc(r.open[id], func(each *openDelivery) bool { return exact(each) && possible(each) }); index >= 0 {
		return index
	}
	return slices.IndexFunc(r.open[id], possible)
}

// awaits says whether an outcome's delivery is not among those read so far.
func (r *rebuild) awaits(id ids.Delivery, outcome *record.Outcome) bool {
	return !r.ended.Contains(ending{id, outcome.Offset}) && r.find(id, outcome) < 0
}

func (r *rebuild) outcome(id ids.Delivery, outcome *record.Outcome) {
	result, seen := delivery.Result(outcome.Result), r.endpoint(outcome.Endpoint, outcome.Partition)
	seen.deleted = seen.deleted || result == delivery.Cancelled
	r.noteHealth(&seen.health, outcome)
	index := r.find(id, outcome)
	if index < 0 || r.ended.Contains(ending{id, outcome.Offset}) {
		return
	}
	subject := r.open[id][index]
	r.outOfStep = subject.Offset != outcome.Offset
	r.aligned, r.shifted = r.aligned || !r.outOfStep, r.shifted || r.outOfStep
	switch {
	case result != delivery.Retrying && result != delivery.Held:
		r.ended.Add(ending{id, outcome.Offset}, struct{}{})
		r.open[id] = slices.Delete(r.open[id], index, index+1)
		if len(r.open[id]) == 0 {
			delete(r.open, id)
		}
	case outcome.Attempt > subject.Attempts:
		// Outcomes do not say which attempts used a step of the schedule, so it starts again. The loss is not the partner's fault.
		subject.failed = true
		subject.Schedule = delivery.Schedule{Attempts: outcome.Attempt, Failures: 1, FirstAttempt: outcome.At.UnixMilli(), Due: outcome.NextAttemptAt}
		if outcome.StatusCode == http.StatusTooManyRequests || outcome.StatusCode == http.StatusServiceUnavailable {
			// The time may have come from Retry-After.
			subject.NotBefore = subject.Due
		}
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

// finish completes the ledger, after the last record.
func (r *rebuild) finish(now time.Time) {
	var pointers []delivery.Pointer
	for _, records := range r.open {
		for _, each := range records {
			if !each.failed && time.UnixMilli(each.Created).Before(r.certainFrom) {
				r.tooOld++
				continue
			}
			pointers = append(pointers, each.Pointer)
			r.endpoints[each.Endpoint].waiting++
		}
	}
	r.open = nil
	slices.SortFunc(pointers, func(first, second delivery.Pointer) int { return cmp.Compare(first.Offset, second.Offset) })
	r.ledger.Pages = delivery.Paginate(pointers)
	r.ledger.Watermarks.Expire(now)
	for id, seen := range r.endpoints {
		if target := r.known.Target(id); target != nil && !target.Deleted && !seen.deleted {
			seen.health.Activation = target.Activation
			r.ledger.Health[id] = seen.health
		}
	}
}
