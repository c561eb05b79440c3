package budget

import (
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

const (
	// MaxStoredBytes is the most that a partner's endpoints, stored answers and replays may take of Redis together.
	MaxStoredBytes = 64 << 20
	// maxMemoryParts lowers that on a small Redis: a partner gets at most one of so many parts of its maxmemory.
	maxMemoryParts = 8
	capacityLife   = 10 * time.Second
	// keyOverhead is about what Redis needs for a key, beside its value.
	keyOverhead = 160
)

// Room is a partner's use of Redis's memory at one moment.
type Room struct {
	store     *Store
	partnerID string
	capacity  int64
	// endpoints stays until the partner changes them, and expiring goes by itself.
	endpoints, expiring int64
}

// Room costs a walk through the partner's endpoints, so call it outside an update of the registry.
func (s *Store) Room(ctx context.Context, partnerID string) (room Room, err error) {
	room = Room{store: s, partnerID: partnerID}
	if room.capacity, err = s.capacity.get(ctx, s.Client); err != nil {
		return room, failure(err)
	}
	// Endpoints are counted and not charged, so the figure cannot drift, and covers those of earlier releases.
	for _, id := range s.Registry.EverOf(partnerID) {
		if target := s.Registry.Target(id); target != nil {
			room.endpoints += EndpointBytes(&target.Endpoint)
		}
	}
	room.expiring, _, err = s.sum(ctx, s.key("stored", partnerID), time.Now())
	return room, err
}

// Check returns a limit.ReachedError if so many more bytes do not fit.
func (r Room) Check(bytes int64) error {
	if r.endpoints+r.expiring+bytes <= r.capacity {
		return nil
	}
	return r.store.refuse(r.partnerID, limit.StoredBytes, 0,
		"the partner may store %.3g MiB; its endpoints take %.1f MiB, and its replays and answers to an Idempotency-Key %.1f MiB until they expire",
		mebibytes(r.capacity), mebibytes(r.endpoints), mebibytes(r.expiring))
}

func mebibytes(bytes int64) float64 { return float64(bytes) / (1 << 20) }

// CheckStored returns a limit.ReachedError if the partner has no room for one more key.
func (s *Store) CheckStored(ctx context.Context, partnerID string) error {
	room, err := s.Room(ctx, partnerID)
	if err != nil {
		return err
	}
	return room.Check(keyOverhead)
}

// ChargeStored counts a key with a value of that size, until it expires.
func (s *Store) ChargeStored(ctx context.Context, partnerID string, bytes int, life time.Duration) error {
	return s.add(ctx, s.key("stored", partnerID), int64(bytes+keyOverhead), time.Now(), life)
}

// capacity is the size of each partner's budget. It follows a maxmemory that is changed.
type capacity struct {
	mutex  sync.Mutex
	bytes  int64
	readAt time.Time
}

func (c *capacity) get(ctx context.Context, client redis.UniversalClient) (int64, error) {
	c.mutex.Lock()
	bytes, fresh := c.bytes, time.Since(c.readAt) < capacityLife
	c.mutex.Unlock()
	if fresh {
		return bytes, nil
	}
	masters, err := redisops.Masters(ctx, client)
	if err != nil {
		return 0, err
	}
	bytes = MaxStoredBytes
	for _, master := range masters {
		info := redis.NewInfoCmd(ctx, "info", "memory")
		_ = master.Process(ctx, info) // A server that will not tell counts as one without a limit.
		if most, _ := strconv.ParseInt(info.Val()["Memory"]["maxmemory"], 10, 64); most > 0 {
			bytes = min(bytes, most/maxMemoryParts)
		}
	}
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.bytes, c.readAt = bytes, time.Now()
	return bytes, nil
}
