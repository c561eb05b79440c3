package backup

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// stallTimeout is how long Kafka may give no record.
	stallTimeout = time.Minute
	dedupeBatch  = 2000
)

// span is the offsets that a partition has.
type span struct{ start, end int64 }

func listSpans(ctx context.Context, admin *kadm.Client, topic string) (map[int32]span, error) {
	ctx, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	starts, errStarts := admin.ListStartOffsets(ctx, topic)
	ends, errEnds := admin.ListEndOffsets(ctx, topic)
	if err := errors.Join(errStarts, errEnds, starts.Error(), ends.Error()); err != nil {
		return nil, fmt.Errorf("reading the offsets of %s: %w", topic, err)
	}
	spans := map[int32]span{}
	for number, end := range ends[topic] {
		spans[number] = span{starts[topic][number].Offset, end.Offset}
	}
	return spans, nil
}

// scan reads outcomes and deliveries, and marks recent event ids again if asked to.
func (r *Restore) scan(ctx context.Context, admin *kadm.Client, known *registry.Registry, deliveries map[int32]span, markIDs bool) (map[int32]*rebuild, error) {
	rebuilds := map[int32]*rebuild{}
	for number, offsets := range deliveries {
		rebuilds[number] = newRebuild(known, offsets.start, offsets.end)
	}
	certainFrom, err := r.scanOutcomes(ctx, admin, rebuilds)
	if err != nil {
		return nil, err
	}
	for _, each := range rebuilds {
		each.certainFrom = certainFrom
	}
	var sightings []dedupe.Sighting
	mark := func() error {
		_, err := r.Dedupe.Duplicates(ctx, sightings)
		sightings = sightings[:0]
		return err
	}
	windowStart := time.Now().Add(-r.Dedupe.Window)
	err = r.read(ctx, names.Deliveries, deliveries, func(source *kgo.Record) error {
		// The rest are returning retries and the like, or what the sender would not read either.
		if decoded, err := record.DecodeDelivery(source.Value); err == nil {
			rebuilds[source.Partition].delivery(source.Partition, source.Offset, source.Timestamp, decoded)
			if markIDs && decoded.Origin.Partition != delivery.Resent && source.Timestamp.After(windowStart) {
				sightings = append(sightings, dedupe.Sighting{PartnerID: decoded.Event.PartnerID, EventID: decoded.Event.ID, Origin: decoded.Origin})
			}
		}
		if len(sightings) < dedupeBatch {
			return nil
		}
		return mark()
	})
	if err != nil {
		return nil, err
	}
	return rebuilds, mark()
}

// scanOutcomes returns the time before which Kafka may have removed a delivery's outcomes.
func (r *Restore) scanOutcomes(ctx context.Context, admin *kadm.Client, rebuilds map[int32]*rebuild) (certainFrom time.Time, _ error) {
	topic := r.Cluster.Prefix.Topic(names.Outcomes)
	spans, err := listSpans(ctx, admin, topic)
	if err != nil {
		return certainFrom, err
	}
	for _, offsets := range spans {
		if offsets.start > 0 && r.outcomesRetention > 0 {
			certainFrom = time.Now().Add(-r.outcomesRetention)
		}
	}
	return certainFrom, r.read(ctx, names.Outcomes, spans, func(source *kgo.Record) error {
		if record.IsSkip(source.Value) {
			return nil
		}
		if outcome, err := record.DecodeOutcome(source.Value); err == nil && rebuilds[outcome.Partition] != nil {
			rebuilds[outcome.Partition].outcome(outcome)
		}
		return nil
	})
}

// read visits the records of the spans, each partition's in order.
func (r *Restore) read(ctx context.Context, name string, spans map[int32]span, visit func(*kgo.Record) error) error {
	topic := r.Cluster.Prefix.Topic(name)
	unread, total := map[int32]kgo.Offset{}, int64(0)
	for number, offsets := range spans {
		if offsets.start < offsets.end {
			unread[number], total = kgo.NewOffset().At(offsets.start), total+offsets.end-offsets.start
		}
	}
	if len(unread) == 0 {
		return nil
	}
	// What retention removes meanwhile is passed over, since the sender could not have read it either.
	client, err := r.Cluster.Client(kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: unread}), kgo.KeepControlRecords())
	if err != nil {
		return err
	}
	defer client.Close()
	finished := map[int32]bool{}
	for done := int64(0); len(finished) < len(unread); r.Progress("reading "+topic, done, total) {
		limited, cancel := context.WithTimeout(ctx, stallTimeout)
		fetches := client.PollFetches(limited)
		err := errors.Join(kafka.FetchError(limited, fetches), ctx.Err())
		if fetches.NumRecords() == 0 && limited.Err() != nil && err == nil {
			err = fmt.Errorf("reading %s: Kafka gave nothing for %s", topic, stallTimeout)
		}
		cancel()
		if err != nil {
			return err
		}
		for source := range fetches.RecordsAll() {
			end := spans[source.Partition].end
			if source.Offset >= end-1 {
				finished[source.Partition] = true
			}
			if source.Offset >= end || source.Attrs.IsControl() {
				continue
			}
			done++
			if err := record.CheckFormat(source); err != nil {
				return err
			}
			if err := visit(source); err != nil {
				return err
			}
		}
	}
	return nil
}
