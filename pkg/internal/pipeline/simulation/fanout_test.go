package simulation

import (
	"context"
	"errors"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/fanout"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// fanoutMember is all the I/O of a real fanout.Router.
type fanoutMember struct {
	member
	view   *snapshot
	unread []fanout.Arrival
	buffer []message
}

var withoutHeaders kgo.Record

func (w *world) fanout() *fanoutMember { return w.fanouts[len(w.fanouts)-1] }

func (w *world) startFanout() {
	joined := &fanoutMember{member: w.newMember("fanout", w.kafka.inputs), view: &snapshot{}}
	w.fanouts = append(w.fanouts, joined)
	joined.start(func() {
		// A role that fails starts again, from the committed offsets.
		if err := joined.run(); !errors.Is(err, errOver) && !joined.replaced {
			joined.dead = true
			w.startFanout()
		}
	})
}

func (f *fanoutMember) run() error {
	for {
		for index, input := range f.logs {
			for count := 1 + f.random.IntN(4); count > 0 && f.positions[index] < input.end(); count-- {
				source := delivery.Origin{ID: [16]byte{1}, Partition: input.number, Offset: f.positions[index]}
				f.unread = append(f.unread, fanout.Arrival{Event: *input.messages[source.Offset].event, Record: &withoutHeaders, Origin: source})
				f.positions[index]++
			}
		}
		if len(f.unread) == 0 {
			if err := f.nap(forever); err != nil {
				return err
			}
			continue
		}
		router := fanout.Router{Registry: f, Dedupe: f, Output: f, Observer: f}
		if err := router.Route(context.Background(), f.parts, f.clock()); err != nil {
			return err
		}
		for index, position := range f.positions {
			f.commit(index, position)
		}
	}
}

func (f *fanoutMember) Sync(context.Context) error {
	f.view = f.registry
	return f.roundTrip()
}

func (f *fanoutMember) parts(yield func([]fanout.Arrival, error) bool) {
	for len(f.unread) > 0 {
		part := f.unread
		if f.oneIn(4) {
			part = part[:1+f.random.IntN(len(part))]
		}
		f.unread = f.unread[len(part):]
		if !yield(part, nil) {
			return
		}
	}
}

var errNoReply = errors.New("no reply from Redis")

func (f *fanoutMember) Duplicates(_ context.Context, sightings []dedupe.Sighting) ([]bool, error) {
	duplicates := f.redis.duplicates(sightings)
	if f.lossy && !f.calm && f.oneIn(8) {
		return nil, errNoReply
	}
	return duplicates, f.roundTrip()
}

func (f *fanoutMember) TargetsOf(partnerID string) []*registry.Target { return f.view.of(partnerID) }

func (f *fanoutMember) Tenure(id string) registry.Tenure { return registry.Tenure{PartnerID: id} }

func (f *fanoutMember) Version() int64 { return f.view.version }

func (f *fanoutMember) Accepted() {}

func (f *fanoutMember) Settled() { f.fail("no restore has left a carryover") }

func (f *fanoutMember) AttributesMissing(*registry.Target, *event.Event, []string) {}

func (f *fanoutMember) FilterFailed(_ *registry.Target, _ *event.Event, err error) {
	f.fail("no endpoint has a filter, yet: %v", err)
}

func (f *fanoutMember) Skip(from *fanout.Arrival, reason record.SkipReason) {
	f.note(string(reason), f.name, from.Event.ID)
}

func (f *fanoutMember) Deliver(made delivery.Delivery, partition int32) bool {
	f.buffer = append(f.buffer, message{to: f.kafka.deliveries[partition], delivery: &namedDelivery{made, made.Event.ID}})
	return f.oneIn(8)
}

func (f *fanoutMember) Flush(context.Context) error {
	round := f.buffer
	f.buffer = nil
	if len(round) == 0 {
		return nil
	}
	return f.send(round)
}
