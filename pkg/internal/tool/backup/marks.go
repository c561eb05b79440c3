package backup

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const markBatch = 2000

// marker gives Redis the event ids of the dedupe window again.
type marker struct {
	*Restore
	known   *registry.Registry
	scanned *scan
	// positionsLost says that fan-out will not know a record again by its origin. It then needs a carryover.
	positionsLost bool

	sightings []dedupe.Sighting
	carryover []ids.Delivery
}

// mark goes through the records that were written since a time.
func (m *marker) mark(ctx context.Context, admin *kadm.Client, since time.Time) error {
	if m.positionsLost {
		if err := m.Dedupe.Forget(ctx); err != nil {
			return err
		}
	}
	if err := m.readSince(ctx, admin, names.Deliveries, since, m.delivery); err != nil || !m.positionsLost {
		return err
	}
	if err := m.readSince(ctx, admin, names.Outcomes, since, m.skip); err != nil {
		return err
	}
	if !m.moving && m.scanned.invented {
		if err := m.Dedupe.DistrustTopicIDs(ctx); err != nil {
			return err
		}
	}
	return m.Dedupe.CarryOver(ctx, append(m.carryover, m.scanned.overtaken...))
}

func (m *marker) readSince(ctx context.Context, admin *kadm.Client, name string, since time.Time, visit func(*kgo.Record)) error {
	topic := m.Cluster.Prefix.Topic(name)
	spans, errSpans := listSpans(ctx, admin, topic)
	firsts, errFirsts := admin.ListOffsetsAfterMilli(ctx, max(since.UnixMilli(), 0), topic)
	if err := cmp.Or(errSpans, errFirsts, firsts.Error()); err != nil {
		return fmt.Errorf("reading the offsets of %s: %w", topic, err)
	}
	for number, offsets := range spans {
		spans[number] = span{max(offsets.start, firsts[topic][number].Offset), offsets.end}
	}
	flush := func() error {
		_, err := m.Dedupe.Duplicates(ctx, m.sightings)
		m.sightings = m.sightings[:0]
		return err
	}
	if err := m.read(ctx, name, spans, func(source *kgo.Record) error {
		visit(source)
		if len(m.sightings) < markBatch {
			return nil
		}
		return flush()
	}); err != nil {
		return err
	}
	return flush()
}

func (m *marker) note(partnerID, eventID string, at time.Time, origin delivery.Origin) {
	if tenure := m.known.Tenure(partnerID); tenure.Covers(at) {
		m.sightings = append(m.sightings, dedupe.Sighting{PartnerID: tenure.Key(), EventID: eventID, Origin: origin})
	}
}

func (m *marker) delivery(source *kgo.Record) {
	switch made, err := record.DecodeDelivery(source.Value); {
	case err != nil || made.Origin.Partition == delivery.Resent:
	case !m.positionsLost && made.Origin.Partition == delivery.Overtaking:
		// Its record will not recognise this mark, so it must need nothing more.
		if m.hasAllDeliveries(made) {
			m.note(made.Event.PartnerID, made.Event.ID, made.CreatedAt, made.Origin)
		}
	case !m.positionsLost:
		m.note(made.Event.PartnerID, made.Event.ID, made.CreatedAt, made.Origin)
	case m.hasAllDeliveries(made):
		m.note(made.Event.PartnerID, made.Event.ID, made.CreatedAt, dedupe.Settled)
	default:
		m.carryover = append(m.carryover, made.ID)
	}
}

// skip keeps an event that nobody wanted from reaching an endpoint that was made since, behind later ones of its document.
func (m *marker) skip(source *kgo.Record) {
	if !record.IsSkip(source.Value) {
		return
	}
	if skipped, err := record.DecodeSkip(source.Value); err == nil && skipped.Reason == record.Unrouted {
		m.note(skipped.PartnerID, skipped.EventID, skipped.At, dedupe.Settled)
	}
}

// hasAllDeliveries says whether Kafka has a delivery's event for every endpoint that wanted it. A mirror copies each
// partition at its own pace, but each in order. So one that has anything later from the same input has this too.
func (m *marker) hasAllDeliveries(made *delivery.Delivery) bool {
	source, position := made.Watermark()
	subject := filter.NewSubject(&made.Event)
	for _, target := range m.known.TargetsOf(made.Event.PartnerID) {
		// A filter that fails accepts, as in fan-out.
		if decision, _ := target.Wants(subject); decision != filter.Wanted || target.CreatedAt.After(made.CreatedAt.Add(record.ClockTolerance)) {
			continue
		}
		position.Endpoint = target.ID
		if rebuilt := m.scanned.rebuilds[target.Partition]; rebuilt == nil || !rebuilt.copied.Reach(source, position) {
			return false
		}
	}
	return true
}
