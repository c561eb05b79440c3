package ledger

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

const maxReplaceTries = 20

// Missing says whether a partition's ledger shows no reading at all.
func (s Store) Missing(ctx context.Context, partition int32) (bool, error) {
	position, err := s.Client.HGet(ctx, s.key(partition), "position").Int64()
	if err != nil && !errors.Is(err, redis.Nil) {
		return false, fmt.Errorf("reading the ledger of partition %d: %w", partition, err)
	}
	return position == 0, nil
}

// Replace stores a ledger that was rebuilt elsewhere. It is left unreleased,
// because nothing is known of the requests that the last owner had in flight.
func (s Store) Replace(ctx context.Context, partition int32, rebuilt delivery.Ledger) error {
	write := &delivery.LedgerWrite{
		Partition: partition, Sequence: 1, Replace: true, Position: rebuilt.Position,
		Pages: rebuilt.Pages, Watermarks: rebuilt.Watermarks, Health: rebuilt.Health,
	}
	// Generations count claims. One that is far ahead fences an owner from before the loss, should it wake up.
	if err := s.Client.HIncrBy(ctx, s.key(partition), "generation", time.Now().Unix()).Err(); err != nil {
		return fmt.Errorf("writing the ledger of partition %d: %w", partition, err)
	}
	for range maxReplaceTries {
		claim, _, err := s.claim(ctx, partition)
		if err != nil {
			return err
		}
		if verdicts, err := s.Write(ctx, []Write{{claim, write}}); err != nil || verdicts[0] == delivery.Applied {
			return err
		}
	}
	return fmt.Errorf("a sender keeps claiming partition %d; stop it and try again", partition)
}
