// Package ledger keeps the sender's durable state in Redis: one hash for each
// deliveries partition, written only by the owner that claimed it last.
package ledger

import (
	"context"
	"crypto/rand"
	_ "embed"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

const format = 1

var (
	//go:embed claim.lua
	claimSource string
	claimScript = redis.NewScript(claimSource)

	//go:embed write.lua
	writeSource string
	writeScript = redis.NewScript(writeSource)
)

// Store reads and writes the ledgers of one installation.
type Store struct {
	Client redis.UniversalClient
	Prefix names.Prefix
}

func (s Store) key(partition int32) string {
	return s.Prefix.Key("ledger."+strconv.Itoa(int(partition)), "state")
}

// Claim is the right to write one partition's ledger, until the next claim.
type Claim struct {
	token string
	// generation tells a later claim, which fences this one, from an earlier one that Redis has fallen back to.
	generation int64
}

// Claim fences any earlier owner and returns the ledger.
func (s Store) Claim(ctx context.Context, partition int32) (Claim, delivery.Ledger, error) {
	claim, ledger, err := s.claim(ctx, partition)
	if err != nil {
		return claim, ledger, err
	}
	if err := s.load(ctx, partition, &ledger); err != nil {
		return Claim{}, delivery.Ledger{}, fmt.Errorf("reading the ledger of partition %d: %w", partition, err)
	}
	return claim, ledger, nil
}

// claim returns a ledger that has only what is known of the former owner.
func (s Store) claim(ctx context.Context, partition int32) (Claim, delivery.Ledger, error) {
	token := rand.Text()
	reply, err := claimScript.Run(ctx, s.Client, []string{s.key(partition)}, format, token, delivery.Lease.Milliseconds()).Int64Slice()
	if err != nil {
		return Claim{}, delivery.Ledger{}, fmt.Errorf("claiming the ledger of partition %d: %w", partition, err)
	}
	return Claim{token, reply[0]}, delivery.Ledger{Unreleased: reply[1] == 1, LeaseLeft: time.Duration(reply[2]) * time.Millisecond}, nil
}

// scan reads a ledger in pieces, so that a large one does not block Redis. It may visit a field twice.
func (s Store) scan(ctx context.Context, partition int32, visit func(field, value string) error) error {
	for cursor, first := uint64(0), true; first || cursor != 0; first = false {
		pairs, next, err := s.Client.HScan(ctx, s.key(partition), cursor, "", 512).Result()
		if err != nil {
			return err
		}
		for pair := range slices.Chunk(pairs, 2) {
			if err := visit(pair[0], pair[1]); err != nil {
				return fmt.Errorf("field %q: %w", pair[0], err)
			}
		}
		cursor = next
	}
	return nil
}

// load needs no snapshot. Only a later owner can change the hash meanwhile, and then this owner's first write is refused.
func (s Store) load(ctx context.Context, partition int32, ledger *delivery.Ledger) error {
	ledger.Watermarks, ledger.Health = map[delivery.Source]delivery.Watermark{}, map[ids.Endpoint]delivery.Health{}
	ledger.Pages = delivery.Pages{}
	return s.scan(ctx, partition, func(field, value string) error { return decodeField(ledger, field, value) })
}

// Write is a change and the claim that it is made under.
type Write struct {
	Claim Claim
	*delivery.LedgerWrite
}

// Write applies the writes in one round trip. After an error, it is safe to repeat.
func (s Store) Write(ctx context.Context, writes []Write) ([]delivery.Verdict, error) {
	calls := make([]redisops.ScriptCall, len(writes))
	for index, write := range writes {
		set, removed := encodeWrite(write.LedgerWrite)
		calls[index] = redisops.ScriptCall{
			Keys: []string{s.key(write.Partition)},
			Arguments: slices.Concat([]any{
				format, write.Claim.token, write.Claim.generation, write.Sequence, write.Replace, write.Release, write.Position, len(set),
			}, set, removed),
		}
	}
	replies, err := redisops.RunScripts(ctx, s.Client, writeScript, calls)
	if err != nil {
		return nil, fmt.Errorf("writing the ledger: %w", err)
	}
	verdicts := make([]delivery.Verdict, len(writes))
	for index, reply := range replies {
		switch reply.Val() {
		case "applied":
			verdicts[index] = delivery.Applied
		case "gap":
			verdicts[index] = delivery.Gap
		default:
			verdicts[index] = delivery.Fenced
		}
	}
	return verdicts, nil
}
