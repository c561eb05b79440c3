package dedupe

import (
	"context"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// After a move to another cluster, fan-out reads events again at positions that say nothing of what it did before.
// The restore leaves it a carryover instead: a mark for each event that has all its deliveries, and for the others a list of those that they have.

// Settled owns the marks of events that need nothing more. No record has this origin.
var Settled = delivery.Origin{Partition: -2}

const carryoverPage = 1000

func (s Store) carryoverKey() string { return s.Prefix.Key("inputs", "carryover") }

// Forget removes every mark, anchor and carryover, since all of them rest on positions.
func (s Store) Forget(ctx context.Context) error {
	_, err := s.Client.Pipelined(ctx, func(pipeline redis.Pipeliner) error {
		pipeline.Unlink(ctx, s.anchorsKey(), s.carryoverKey())
		for slot := range slots {
			var keys []string
			for bucket := slot; bucket < buckets; bucket += slots {
				keys = append(keys, s.bucketKeys(bucket)...)
			}
			for page := range slices.Chunk(keys, carryoverPage) {
				pipeline.Unlink(ctx, page...)
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("removing event ids from Redis: %w", err)
	}
	return nil
}

// CarryOver adds deliveries that must not be made again. Even with none, it says for a window that marks may be Settled's.
func (s Store) CarryOver(ctx context.Context, made []ids.Delivery) error {
	_, err := s.Client.Pipelined(ctx, func(pipeline redis.Pipeliner) error {
		pipeline.SAdd(ctx, s.carryoverKey(), "")
		for page := range slices.Chunk(made, carryoverPage) {
			members := make([]string, len(page))
			for index, id := range page {
				members[index] = string(id[:])
			}
			pipeline.SAdd(ctx, s.carryoverKey(), members)
		}
		pipeline.Expire(ctx, s.carryoverKey(), s.Window)
		return nil
	})
	if err != nil {
		return fmt.Errorf("writing the carryover to Redis: %w", err)
	}
	return nil
}

// Carryover returns the deliveries that must not be made again, or nil if no restore has left a carryover.
func (s Store) Carryover(ctx context.Context) (made map[ids.Delivery]bool, _ error) {
	for cursor, first := uint64(0), true; first || cursor != 0; first = false {
		members, next, err := s.Client.SScan(ctx, s.carryoverKey(), cursor, "", carryoverPage).Result()
		if err != nil {
			return nil, fmt.Errorf("reading the carryover from Redis: %w", err)
		}
		if made == nil && len(members) > 0 {
			made = map[ids.Delivery]bool{}
		}
		for _, member := range members {
			if len(member) == len(ids.Delivery{}) {
				made[ids.Delivery([]byte(member))] = true
			}
		}
		cursor = next
	}
	return made, nil
}
