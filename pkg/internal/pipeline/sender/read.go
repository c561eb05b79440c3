package sender

import (
	"context"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const maxPollRecords = 1000

// read never pauses a partition. What cannot be sent yet costs only a pointer.
func (s *session) read(consumer *kafka.Consumer) error {
	for s.reading.Err() == nil {
		fetches, err := consumer.Poll(s.reading, maxPollRecords)
		if err == nil {
			err = s.feed(s.reading, fetches.Records())
		}
		if err != nil {
			return err
		}
		kafka.Recycle(fetches.RecordsAll())
	}
	return nil
}

// arrival is a delivery, a returning retry, or neither.
type arrival struct {
	place payload.Place
	// value and the delivery's data lie in the fetch buffer.
	value    []byte
	delivery *delivery.Delivery
	retry    *record.Retry
	// read is the delivery as the core takes it, and prospect is the core's answer.
	read     core.Arrival
	prospect core.Prospect
}

// feed passes the records to the core in their order. After an error, some or all of the last are left out.
func (s *session) feed(ctx context.Context, records []*kgo.Record) error {
	arrivals := make([]arrival, len(records))
	var letters []*kgo.Record
	var registryVersion int64
	for index, source := range records {
		if err := record.CheckFormat(source); err != nil {
			return err
		}
		var err error
		if arrivals[index], err = decodeArrival(source); err != nil {
			s.Logger.Warn("an unreadable record goes to the DLQ", zap.String("record", record.Position(source)), zap.Error(err))
			letters = append(letters, record.Invalid(source, err).Records(s.Cluster.Prefix, time.Now())...)
		} else if decoded := arrivals[index].delivery; decoded != nil {
			registryVersion = max(registryVersion, decoded.RegistryVersion)
		}
	}
	if err := s.writeOnce(ctx, letters); err != nil {
		return err
	}
	// A change made before an event was published applies to its deliveries.
	if registryVersion > s.Registry.Version() && !persist(ctx, s.Logger, "read the registry", func() error { return s.Registry.Sync(ctx) }) {
		return ctx.Err()
	}
	for some := range slices.Chunk(arrivals, core.MaxReads) {
		if err := s.ingest(some); err != nil {
			return err
		}
	}
	return nil
}

// ingest has the payloads in the cache before their jobs can start, and takes out again those that have long to wait.
// They must not use up their partner's room for those that are needed sooner.
func (s *session) ingest(arrivals []arrival) error {
	for _, each := range arrivals {
		if each.delivery != nil {
			s.payloads.OfferCopy(each.delivery.Event.PartnerID, each.place, each.value)
		}
	}
	err := s.loop.ingest(arrivals)
	roomToSpare := s.payloads.HasRoomToSpare()
	for _, each := range arrivals {
		if each.prospect == core.Repeat {
			s.Metrics.Repeats.Inc()
		}
		if each.prospect != core.Soon && (each.prospect != core.Later || !roomToSpare) {
			s.payloads.Drop(each.place)
		}
	}
	return err
}

func decodeArrival(source *kgo.Record) (arrival, error) {
	decoded := arrival{place: payload.Place{Partition: source.Partition, Offset: source.Offset}, value: source.Value}
	switch {
	case source.Attrs.IsControl():
	case record.IsRetry(source.Value):
		retry, err := record.DecodeRetry(source.Value)
		if err != nil {
			return decoded, err
		}
		decoded.retry = &retry
	default:
		read, err := record.DecodeDelivery(source.Value)
		if err != nil || read.Polled {
			return decoded, err
		}
		decoded.delivery = read
		decoded.read = core.Arrival{Partition: source.Partition, Pointer: read.Pointer(source.Offset, source.Timestamp), Size: len(source.Value)}
		decoded.read.Source, decoded.read.Watermark = read.Watermark()
	}
	return decoded, nil
}

// writeOnce is for records so rare that they do not keep a producer.
func (s *session) writeOnce(ctx context.Context, records []*kgo.Record) error {
	producer := kafka.RenewingProducer{Cluster: s.Cluster}
	defer producer.Close()
	return producer.Write(ctx, records)
}
