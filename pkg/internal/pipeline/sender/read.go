package sender

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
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
	place   payload.Place
	written time.Time
	// value and the delivery's data lie in the fetch buffer.
	value    []byte
	delivery *delivery.Delivery
	retry    *record.Retry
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
	return s.loop.ingest(arrivals)
}

func decodeArrival(source *kgo.Record) (arrival, error) {
	decoded := arrival{place: payload.Place{Partition: source.Partition, Offset: source.Offset}, written: source.Timestamp, value: source.Value}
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
	}
	return decoded, nil
}

// writeOnce is for records so rare that they do not keep a producer.
func (s *session) writeOnce(ctx context.Context, records []*kgo.Record) error {
	producer := kafka.RenewingProducer{Cluster: s.Cluster}
	defer producer.Close()
	return producer.Write(ctx, records)
}
