package simulation

import (
	"context"
	"encoding/binary"
	"errors"
	"time"

	"github.com/oklog/ulid/v2"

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
	// lines has one for each input. drainer runs their deferred rounds, as a second goroutine of the process.
	lines   []*fanout.Line
	drainer *fanoutMember
	buffer  []message
}

var withoutHeaders kgo.Record

func (w *world) fanout() *fanoutMember { return w.fanouts[len(w.fanouts)-1] }

func (w *world) startFanout() {
	joined := &fanoutMember{member: w.newMember("fanout", w.kafka.inputs), view: &snapshot{}}
	w.fanouts = append(w.fanouts, joined)
	for _, input := range joined.logs {
		joined.lines = append(joined.lines, fanout.NewLine(input.end()))
	}
	joined.drainer = &fanoutMember{member: joined.member, view: joined.view, lines: joined.lines}
	// A role that fails starts again, from the committed offsets.
	restartAfter := func(run func() error) func() {
		return func() {
			if err := run(); !errors.Is(err, errOver) {
				joined.dead = true
				if !joined.replaced {
					w.startFanout()
				}
			}
		}
	}
	joined.start(restartAfter(joined.run))
	joined.drainer.start(restartAfter(func() error { return joined.drainer.drain(joined) }))
}

func (f *fanoutMember) router() fanout.Router {
	return fanout.Router{Registry: f, Dedupe: f, Output: f, Observer: f, NewStream: f.newStream}
}

func (f *fanoutMember) newStream() delivery.Stream {
	var made ulid.ULID
	binary.BigEndian.PutUint64(made[8:], f.random.Uint64())
	if err := made.SetTime(ulid.Timestamp(f.clock())); err != nil {
		f.fail("%v", err)
	}
	return delivery.Stream(made)
}

func (f *fanoutMember) arrival(index int, offset int64) fanout.Arrival {
	source := delivery.Origin{ID: [16]byte{1}, Partition: f.logs[index].number, Offset: offset}
	return fanout.Arrival{Event: *f.logs[index].messages[offset].event, Record: &withoutHeaders, Origin: source, Line: f.lines[index]}
}

func (f *fanoutMember) run() error {
	for {
		for index, input := range f.logs {
			for count := 1 + f.random.IntN(4); count > 0 && f.positions[index] < input.end(); count-- {
				read := f.arrival(index, f.positions[index])
				// Two processes need not agree on what is costly.
				read.Costly = !healthy(&read.Event) && f.random.IntN(100) < f.costlyPercent
				f.unread = append(f.unread, read)
				f.positions[index]++
			}
		}
		if len(f.unread) == 0 {
			if err := f.nap(forever); err != nil {
				return err
			}
			continue
		}
		if err := f.router().Route(context.Background(), f.parts, f.clock()); err != nil {
			return err
		}
		for index, position := range f.positions {
			f.lines[index].Advance(kgo.EpochOffset{Offset: position})
			f.commit(index, f.lines[index].Resume().Offset)
		}
		f.drainer.rouse()
	}
}

// drain is slow, so that much can happen while an event is deferred.
func (f *fanoutMember) drain(owner *fanoutMember) error {
	for {
		first := f.random.IntN(len(f.lines))
		index := first
		for len(f.lines[index].Due(1)) == 0 {
			index = (index + 1) % len(f.lines)
			if index != first {
				continue
			}
			if err := f.nap(forever); err != nil {
				return err
			}
		}
		f.later(f.upTo(pick(f.world, time.Millisecond, 600*time.Millisecond)), f.resume)
		if err := f.block(); err != nil {
			return err
		}
		due := f.lines[index].Due(1 + f.random.IntN(3))
		for _, each := range due {
			read := f.arrival(index, each.Offset)
			read.Stream = each.Stream
			f.count("deferred on a stream", each.Stream != delivery.Stream{})
			f.unread = append(f.unread, read)
		}
		if err := f.router().RouteDeferred(context.Background(), f.parts, f.clock()); err != nil {
			return err
		}
		f.lines[index].Remove(len(due))
		owner.commit(index, f.lines[index].Resume().Offset)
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
	return duplicates, f.reply()
}

func (f *fanoutMember) Peek(_ context.Context, sightings []dedupe.Sighting) ([]bool, error) {
	duplicates := f.redis.peek(sightings)
	return duplicates, f.reply()
}

func (f *fanoutMember) Unmark(context.Context, []dedupe.Sighting) error {
	f.fail("no round yields here, so none is let go")
	return nil
}

func (f *fanoutMember) Agree(_ context.Context, proposals []dedupe.Proposal) ([][]dedupe.Run, error) {
	agreed := make([][]dedupe.Run, len(proposals))
	for index, each := range proposals {
		agreed[index] = f.redis.agree(each)
	}
	return agreed, f.reply()
}

func (f *fanoutMember) Finish(_ context.Context, sightings []dedupe.Sighting) error {
	f.redis.finish(sightings)
	return f.reply()
}

func (f *fanoutMember) reply() error {
	if f.lossy && !f.calm && f.oneIn(12) {
		return errNoReply
	}
	return f.roundTrip()
}

func (f *fanoutMember) TargetsOf(partnerID string) []*registry.Target { return f.view.of(partnerID) }

func (f *fanoutMember) Tenure(id string) registry.Tenure { return registry.Tenure{PartnerID: id} }

func (f *fanoutMember) Version() int64 { return f.view.version }

func (f *fanoutMember) Accepted() {}

func (f *fanoutMember) Settled() { f.note("overtaker passed over", f.name, "") }

func (f *fanoutMember) Deferred(from *fanout.Arrival) {
	f.note("deferred", f.name, from.Event.ID)
	if healthy(&from.Event) {
		f.fail("an event of the healthy partner is deferred")
	}
}

func (f *fanoutMember) AttributesMissing(*registry.Target, *event.Event, []string) {}

func (f *fanoutMember) FilterFailed(_ *registry.Target, _ *event.Event, err error) {
	f.fail("no endpoint has a filter, yet: %v", err)
}

func (f *fanoutMember) Skip(from *fanout.Arrival, reason record.SkipReason) {
	f.note(string(reason), f.name, from.Event.ID)
}

func (f *fanoutMember) Deliver(made delivery.Delivery, partition int32) bool {
	f.count("overtaking", made.Origin.Partition == delivery.Overtaking)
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
