package simulation

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/test/check"
)

// delivery has the name that the checker knows it by: its event's id, with a suffix for a replay.
type namedDelivery struct {
	delivery.Delivery
	name string
}

func (d *namedDelivery) key() check.Delivery {
	return check.Delivery{Endpoint: endpointName(d.Endpoint), Event: d.name}
}

// stored is a delivery at one offset, and what Kafka has about it.
type stored struct {
	*namedDelivery
	offset    int64
	label     string
	writtenAt time.Duration
	// first is false for a repeat.
	first               bool
	attempts            int32
	ended, deadLettered bool
	// retries has the due time of each retry record, and returned of each that has come back.
	retries, returned []int64
}

// debt is a delivery that is owed, or that exists though its endpoint was created after the event was published.
type debt struct {
	key   check.Delivery
	event *event.Event
	to    ids.Endpoint
	// source is the latter's offset on its input partition.
	source int64
	// owed is false for the latter, and handled says that it was sent or dead-lettered all the same.
	owed, written, handled, finished bool
}

type observations struct {
	// stored is indexed by partition and offset. It has nil for a retry record.
	stored  [2][]*stored
	debts   map[check.Delivery]*debt
	history check.History
	// inPublishedOrder has what events owe, and inTopicOrder all that the deliveries topic has.
	inPublishedOrder, inTopicOrder []*debt
	deactivations                  [8]int
	requestsInTransit              int
	// mostWaiting is by partner.
	mostWaiting map[string]int64

	// These widen the verdict, as far as the limits of the promises do.
	mayRepeat, mayGoBackwards, clocksJumped bool
}

func (o *observations) create() {
	o.debts, o.mostWaiting = make(map[check.Delivery]*debt, 32), map[string]int64{}
}

func (w *world) observePublishing(published *event.Event) {
	for _, target := range w.registry.of(published.PartnerID) {
		if strings.HasPrefix(published.Type, strings.TrimSuffix(target.Types[0], "*")) {
			added := &debt{key: check.Delivery{Endpoint: endpointName(target.ID), Event: published.ID}, event: published, to: target.ID, owed: true}
			w.debts[added.key], w.inPublishedOrder = added, append(w.inPublishedOrder, added)
		}
	}
}

func (w *world) observeArrival(log *log, arrived message) {
	if retry := arrived.retry; retry != nil {
		about := w.stored[log.number][retry.Offset]
		about.returned, w.stored[log.number] = append(about.returned, retry.Due.UnixMilli()), append(w.stored[log.number], nil)
		w.note("retry returned", "", about.label)
		return
	}
	added := &stored{namedDelivery: arrived.delivery, offset: log.end() - 1, writtenAt: w.now}
	// Once Redis has lost an id, a second publishing counts. An endpoint made after the first then gets it in the second's place.
	if known := w.debts[added.key()]; known != nil && !known.owed && known.source != added.Origin.Offset && w.happened["writes lost"] > 0 {
		added.namedDelivery = &namedDelivery{Delivery: added.Delivery, name: added.name + " again at " + strconv.FormatInt(added.Origin.Offset, 10)}
	}
	if w.tracing {
		added.label = endpointName(added.Endpoint) + "/" + added.name + w.sprint("@%d.%d", int64(log.number), added.offset)
	}
	w.stored[log.number] = append(w.stored[log.number], added)
	w.note("written", "", added.label)
	w.observeWaiting(added.Event.PartnerID)
	known := w.debts[added.key()]
	if known == nil {
		known = &debt{key: added.key(), event: &added.Event, to: added.Endpoint, source: added.Origin.Offset, owed: added.Origin.Partition == delivery.Resent}
		w.debts[known.key] = known
	}
	added.first = !known.written
	if added.first {
		known.written, w.inTopicOrder = true, append(w.inTopicOrder, known)
	}
}

func (w *world) observeRetry(retry *record.Retry) {
	if about := w.stored[retry.Partition][retry.Offset]; !slices.Contains(about.retries, retry.Due.UnixMilli()) {
		about.retries = append(about.retries, retry.Due.UnixMilli())
	}
}

func (w *world) observeNote(written *note) {
	about := written.about
	switch written.kind {
	case core.OutcomeNote:
		w.note(string(written.result), "outcome", about.label)
		about.attempts = max(about.attempts, written.attempts)
		about.ended = about.ended || written.result != delivery.Retrying && written.result != delivery.Held
		if written.result.DeadLetter() && !about.deadLettered {
			w.fail("an outcome says that %s is dead-lettered, and the DLQ does not have it", about.label)
		}
		if written.result == delivery.Cancelled && !w.registry.target(about.Endpoint).Deleted {
			w.fail("%s is cancelled, and its endpoint is not deleted", about.label)
		}
	case core.DeadLetterNote:
		w.note("dead letter", "", about.label)
		known := w.debts[about.key()]
		about.deadLettered, known.handled, known.finished = true, true, true
		w.history.DeadLetters = append(w.history.DeadLetters, check.DeadLetter{Delivery: known.key, After: len(w.history.Requests), Data: about.Event.Data})
	case core.DeactivationNote:
		w.deactivations[about.Endpoint[0]]++
	default:
	}
}

func (w *world) observeRequest(sender string, sent *stored, status int) {
	w.note("request", sender, sent.label+w.sprint(" gets %d", int64(status)))
	w.checkHealthyWait(sent)
	known := w.debts[sent.key()]
	known.handled, known.finished = true, known.finished || status == 200
	w.history.Requests = append(w.history.Requests, check.Request{Delivery: known.key, Accepted: status == 200, ID: string(sent.ID[:]), Data: sent.Event.Data})
	if w.tracing {
		// The transcript then ends at the request that broke a promise.
		w.checkPromises(check.Lost)
	}
}
