package fanout

import (
	"context"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
)

// verdict says what is to become of an event, by who has marked its id.
type verdict uint8

const (
	fresh verdict = iota
	duplicate
	// settled events were handled before a move to this cluster, or have overtaken others. The history has them, so they leave no further trace.
	settled
	// deferred events were fresh, and wait in their partition's Line.
	deferred
)

// judge marks the ids of the events.
func (r Router) judge(ctx context.Context, arrivals []Arrival) ([]verdict, error) {
	sightings, verdicts := make([]dedupe.Sighting, len(arrivals)), make([]verdict, len(arrivals))
	for index := range arrivals {
		sightings[index] = r.sightingOf(&arrivals[index])
	}
	duplicates, err := r.Dedupe.Duplicates(ctx, sightings)
	if err != nil {
		return nil, err
	}
	for index, found := range duplicates {
		if found {
			verdicts[index] = duplicate
		}
	}
	err = r.reconsider(ctx, sightings, verdicts, settled, dedupe.Finished)
	if err == nil && r.WithoutTopicIDs {
		// Release 0.2.0 marked with the empty id, and may have crashed before it wrote the deliveries.
		err = r.reconsider(ctx, sightings, verdicts, fresh, func(origin delivery.Origin) delivery.Origin {
			origin.ID = noTopicID
			return origin
		})
	}
	if err == nil && r.Carryover != nil {
		err = r.reconsider(ctx, sightings, verdicts, settled, func(delivery.Origin) delivery.Origin { return dedupe.Settled })
	}
	return verdicts, err
}

func (r Router) sightingOf(from *Arrival) dedupe.Sighting {
	return dedupe.Sighting{PartnerID: r.Registry.Tenure(from.Event.PartnerID).Key(), EventID: from.Event.ID, Origin: from.Origin}
}

// reconsider gives another verdict to the duplicates whose marks belong to another origin.
func (r Router) reconsider(ctx context.Context, sightings []dedupe.Sighting, verdicts []verdict, instead verdict, other func(delivery.Origin) delivery.Origin) error {
	var indexes []int
	var asked []dedupe.Sighting
	for index, sighting := range sightings {
		if verdicts[index] == duplicate {
			sighting.Origin = other(sighting.Origin)
			indexes, asked = append(indexes, index), append(asked, sighting)
		}
	}
	if len(asked) == 0 {
		return nil
	}
	duplicates, err := r.Dedupe.Duplicates(ctx, asked)
	for place, still := range duplicates {
		if !still {
			verdicts[indexes[place]] = instead
		}
	}
	return err
}
