package ledger

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

const (
	// stallsLife is how long a list outlives the sender that renews it.
	stallsLife = 10 * time.Second
	// MaxStalls limits the list of one partition.
	MaxStalls = 1000
)

// Stall says that an endpoint's deliveries wait for a fault on this side. It is only for people to see. The JSON names are a stored format.
type Stall struct {
	Endpoint ids.Endpoint `json:"endpoint"`
	Since    time.Time    `json:"since"`
	// Cause may be shown to the endpoint's partner.
	Cause string `json:"cause"`
	// Unreadable says that the fault is in reading from Kafka.
	Unreadable bool `json:"unreadable,omitzero"`
}

func (s Store) stallsKey(partition int32) string {
	return s.Prefix.Key("ledger."+strconv.Itoa(int(partition)), "stalls")
}

// SetStalls replaces a partition's list.
func (s Store) SetStalls(ctx context.Context, partition int32, stalls []Stall) error {
	if len(stalls) == 0 {
		return s.Client.Del(ctx, s.stallsKey(partition)).Err()
	}
	value, err := json.Marshal(stalls[:min(len(stalls), MaxStalls)])
	if err != nil {
		return err
	}
	return s.Client.Set(ctx, s.stallsKey(partition), value, stallsLife).Err()
}

// Stalls returns a partition's list, which is usually empty.
func (s Store) Stalls(ctx context.Context, partition int32) (stalls []Stall, _ error) {
	value, err := s.Client.Get(ctx, s.stallsKey(partition)).Bytes()
	if err == nil {
		err = json.Unmarshal(value, &stalls)
	}
	if err != nil && !errors.Is(err, redis.Nil) {
		return nil, fmt.Errorf("reading the stalls of partition %d: %w", partition, err)
	}
	return stalls, nil
}
