package ledger

import (
	"context"
	"fmt"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Health returns what the sender has recorded about an endpoint, which is the zero value before any attempt.
func (s Store) Health(ctx context.Context, partition int32, endpoint ids.Endpoint) (delivery.Health, error) {
	healths, err := s.Healths(ctx, partition, []ids.Endpoint{endpoint})
	if err != nil {
		return delivery.Health{}, err
	}
	return healths[0], nil
}

// Healths is Health for several endpoints of one partition, in one round trip.
func (s Store) Healths(ctx context.Context, partition int32, endpoints []ids.Endpoint) ([]delivery.Health, error) {
	fields := make([]string, len(endpoints))
	for index, endpoint := range endpoints {
		fields[index] = healthField(endpoint)
	}
	values, err := s.Client.HMGet(ctx, s.key(partition), fields...).Result()
	healths := make([]delivery.Health, len(values))
	for index := 0; index < len(values) && err == nil; index++ {
		if value, recorded := values[index].(string); recorded {
			healths[index], err = delivery.DecodeHealth(value)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("reading the ledger: %w", err)
	}
	return healths, nil
}
