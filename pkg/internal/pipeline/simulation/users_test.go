package simulation

import (
	"slices"
	"strconv"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const requestTimeout = 2 * time.Second

// snapshot is one version of the registry. It is never changed, so a process's copy is a pointer to an old one.
type snapshot struct {
	version int64
	// all is indexed by the first byte of the id. live is in the order of ids too.
	all, live     []*registry.Target
	interventions []core.Intervention
}

func (s *snapshot) target(id ids.Endpoint) *registry.Target {
	if int(id[0]) < len(s.all) {
		return s.all[id[0]]
	}
	return nil
}

// of lists a partner's live endpoints.
func (s *snapshot) of(partnerID string) []*registry.Target {
	return slices.DeleteFunc(slices.Clone(s.live), func(each *registry.Target) bool { return each.PartnerID != partnerID })
}

func endpointName(id ids.Endpoint) string { return "ABCDEFGH"[id[0] : id[0]+1] }

func (w *world) changeRegistry(edit func(*snapshot)) {
	next := &snapshot{version: w.registry.version + 1, all: slices.Clone(w.registry.all), interventions: slices.Clip(w.registry.interventions)}
	edit(next)
	next.live = slices.DeleteFunc(slices.Clone(next.all), func(each *registry.Target) bool { return each.Deleted })
	w.registry = next
	for _, each := range w.senders {
		if each != nil {
			each.watch()
		}
	}
}

func (w *world) editEndpoint(target *registry.Target, edit func(*registry.Target)) {
	changed := *target
	edit(&changed)
	w.changeRegistry(func(next *snapshot) { next.all[target.ID[0]] = &changed })
}

func (w *world) setStatus(target *registry.Target, status policy.Status) {
	w.note("set", endpointName(target.ID), string(status))
	w.editEndpoint(target, func(changed *registry.Target) { changed.SetStatus(status, w.api.clock().Round(0)) })
}

var (
	intervals          = []time.Duration{200 * time.Millisecond, 1500 * time.Millisecond, 6500 * time.Millisecond}
	terminal, disabler = statusCodes("400", "410"), statusCodes("410")
	eventTypes         = []string{"order.changed", "stock.changed"}
	subscriptions      = [][]string{{"*"}, {"*"}, {"order.*"}}
)

func statusCodes(written ...string) policy.StatusCodes {
	codes := make(policy.StatusCodes, len(written))
	for index, each := range written {
		if err := codes[index].UnmarshalJSON([]byte(each)); err != nil {
			panic(err)
		}
	}
	return codes
}

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

func (w *world) createEndpoint() {
	created := &registry.Target{Rules: policy.Policy{
		Ordering: pick(w, policy.ByDocument, policy.ByDocument, policy.ByEndpoint, policy.Unordered),
		Timeout:  requestTimeout, RetryIntervals: intervals[:1+w.random.IntN(len(intervals))], Jitter: pick(w, 0, 0.5),
		TerminalStatuses: terminal, DisablingStatuses: disabler, OnExhausted: pick(w, policy.DeadLetter, policy.DeadLetter, policy.Disable),
		GiveUpAfter: pick(w, 0, 0, 4*time.Second), SuspendAfter: pick(w, 0, 0, 0, 5*time.Second), RetriesUntilFailure: 1,
		Hold: pick(w, 30*time.Minute, forever), MaxInFlight: pick(w, 1, 2, 64),
	}}
	created.RateLimit = pick(w, 0, 0, 0, 10.0)
	w.register(created, pick(w, w.partners...), pick(w, subscriptions...))
}

func (w *world) register(created *registry.Target, partnerID string, types []string) {
	created.Route = registry.Route{
		ID: ids.Endpoint{byte(len(w.registry.all))}, PartnerID: partnerID, Partition: w.random.Int32N(int32(len(w.assignments))), Types: types,
	}
	created.SetStatus(policy.Active, epoch)
	w.note("created", endpointName(created.ID), partnerID+" "+string(created.Rules.Ordering))
	w.changeRegistry(func(next *snapshot) { next.all = append(next.all, created) })
}

// publish writes one event, and comes back for the next.
func (w *world) publish() {
	document := w.random.IntN(4)
	if w.failingPercent == 100 || w.hangingPercent > 0 {
		document = w.published + 1
	}
	// It is for one who has had an endpoint, so that it is seldom for nobody.
	w.publishFor(pick(w, w.troublesome(w.registry.all)...).PartnerID, document)
	w.unpublished--
	if w.unpublished > 0 {
		w.after(pick(w, 0, w.latency(), 3*w.latency()), w.publish)
	}
}

func (w *world) troublesome(targets []*registry.Target) []*registry.Target {
	return slices.DeleteFunc(slices.Clone(targets), func(each *registry.Target) bool { return each.PartnerID == healthyPartner })
}

func (w *world) publishFor(partnerID string, document int) {
	w.published++
	name := "e" + strconv.Itoa(w.published)
	published := &event.Event{ID: name, Type: pick(w, eventTypes...), PartnerID: partnerID, Data: []byte(`{"name":"` + name + `"}`)}
	if document > 0 {
		published.DocumentID = "d" + strconv.Itoa(document)
	}
	w.note("published", name, published.DocumentID)
	w.observePublishing(published)
	w.land(message{to: w.kafka.inputs[document%len(w.kafka.inputs)], event: published})
}

// replay follows package replay: a page that fails, or whose progress was not saved, is written again.
func (w *world) replay(target *registry.Target) {
	w.replays++
	id, to := ulid.ULID{15: byte(w.replays)}, w.kafka.deliveries[target.Partition]
	_ = id.SetTime(ulid.Timestamp(epoch)) // The epoch is in range.
	var page []message
	for _, each := range w.stored[target.Partition] {
		if each != nil && each.first && each.ended && each.Endpoint == target.ID && each.Origin.Partition != delivery.Resent && each.offset >= to.start {
			again := &namedDelivery{Delivery: each.Delivery, name: each.name + "r" + strconv.Itoa(w.replays)}
			again.Origin, again.PriorAttempts = delivery.Origin{ID: id, Partition: delivery.Resent, Offset: each.offset}, each.attempts
			again.RegistryVersion = w.registry.version
			page = append(page, message{to: to, delivery: again})
		}
	}
	w.replaying++
	var write func()
	write = func() {
		w.produce(w.api, page, func(err error) {
			if err != nil || !w.calm && w.oneIn(3) {
				write()
			} else {
				w.replaying--
			}
		})
	}
	write()
}

// answer is the receiver.
func (w *world) answer(sent *stored) core.Report {
	report := core.Report{Kind: core.Answered, Status: 200}
	if !w.calm && !healthy(&sent.Event) && w.random.IntN(100) < w.failingPercent {
		report.Status = 500
		if w.failingPercent < 100 {
			report.Status, report.RetryAfter = pick(w, 500, 500, 500, 500, 500, 500, 503, 429, 400, 410), pick(w, 0, 2*time.Second)
		}
	}
	return report
}
