package ledger

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"
)

const (
	// loadsLife is how long a partition's loads outlive the sender that renews them.
	loadsLife = 5 * time.Second
	// MaxLoads limits the partners in the list of one partition.
	MaxLoads = 1000
)

// Load is what waits for a large partner in one partition. Senders tell each other
// these, to keep the partner to its max_waiting together. The JSON names are a stored format.
type Load struct {
	PartnerID string `json:"partner_id"`
	// Backlogs has a count of deliveries for each endpoint that has any.
	Backlogs []int `json:"backlogs"`
}

func (s Store) loadsKey(partition int32) string {
	return s.Prefix.Key("ledger."+strconv.Itoa(int(partition)), "loads")
}

// ExchangeLoads replaces the lists of the caller's own partitions, and returns those of the others among count partitions. It takes one round trip.
func (s Store) ExchangeLoads(ctx context.Context, own map[int32][]Load, count int32) (others []Load, _ error) {
	pipeline := s.Client.Pipeline()
	var replies []*redis.StringCmd
	for partition := range count {
		switch loads, owned := own[partition]; {
		case !owned:
			replies = append(replies, pipeline.Get(ctx, s.loadsKey(partition)))
		case len(loads) == 0:
			pipeline.Del(ctx, s.loadsKey(partition))
		default:
			value, err := json.Marshal(loads[:min(len(loads), MaxLoads)])
			if err != nil {
				return nil, err
			}
			pipeline.Set(ctx, s.loadsKey(partition), value, loadsLife)
		}
	}
	// A full Redis refuses the writes, just when backlogs must be cut down. So only the reads decide.
	_, _ = pipeline.Exec(ctx)
	for _, reply := range replies {
		var loads []Load
		value, err := reply.Bytes()
		if err == nil {
			err = json.Unmarshal(value, &loads)
		}
		if err != nil && !errors.Is(err, redis.Nil) {
			return nil, fmt.Errorf("reading what waits in other senders: %w", err)
		}
		others = append(others, loads...)
	}
	return others, nil
}
