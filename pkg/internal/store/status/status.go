// Package status reads how an installation is doing, from Kafka and Redis alone, so it works while the service is down.
package status

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// DefaultTop is how many endpoints each list of backlogs has.
	DefaultTop = 10
	// timeout limits one reading.
	timeout = 20 * time.Second
)

// Source is where a snapshot comes from.
type Source struct {
	Cluster kafka.Cluster
	Ledger  ledger.Store
	// Registry needs no encryption key.
	Registry *registry.Registry
	// Top is DefaultTop if it is zero.
	Top int
}

// Read returns what it can. Its cost is a few requests to Kafka and one pass over the ledgers.
func (s Source) Read(ctx context.Context) apitypes.Snapshot {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	snapshot := apitypes.Snapshot{At: time.Now().UTC().Truncate(time.Millisecond)}
	partitions, err := s.readKafka(ctx, &snapshot)
	if err != nil {
		snapshot.Problems = append(snapshot.Problems, fmt.Sprint("Kafka: ", err))
	}
	// Redis gets time of its own, since an absent Kafka uses up all of it.
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), timeout/4)
		defer cancel()
	}
	snapshot.Waiting, err = s.Waiting(ctx, partitions)
	if err == nil {
		snapshot.AtLimit, err = s.atLimit(ctx)
	}
	if err != nil {
		snapshot.Problems = append(snapshot.Problems, fmt.Sprint("Redis: ", err))
	}
	return snapshot
}

// ReadKafka is Read without the pass over the ledgers, so its cost does not grow with the backlog.
func (s Source) ReadKafka(ctx context.Context) (apitypes.Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	snapshot := apitypes.Snapshot{At: time.Now().UTC()}
	_, err := s.readKafka(ctx, &snapshot)
	return snapshot, err
}

// Cache shares readings among many viewers. The zero value is ready for use.
type Cache struct {
	mutex  sync.Mutex
	latest apitypes.Snapshot
	until  time.Time
}

// Read keeps a reading for 2 seconds, or for four times as long as it took, up to 30 seconds.
func (c *Cache) Read(ctx context.Context, source Source) apitypes.Snapshot {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if started := time.Now(); started.After(c.until) {
		reading := source.Read(ctx)
		if ctx.Err() != nil {
			// The others must not get what one viewer's leaving cut short.
			return reading
		}
		c.latest, c.until = reading, time.Now().Add(min(max(2*time.Second, 4*time.Since(started)), 30*time.Second))
	}
	return c.latest
}

func secondsSince(moment, now time.Time) float64 {
	return max(0, now.Sub(moment).Round(time.Millisecond).Seconds())
}
