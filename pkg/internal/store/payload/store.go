package payload

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/semaphore"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// loadTimeout includes the wait for other loads from the partition.
const loadTimeout = kafka.RemoteWait + 5*time.Second

// ErrGone means that Kafka no longer has the record.
var ErrGone = errors.New("the delivery's record is gone from Kafka")

// Store is safe for concurrent use.
type Store struct {
	cache
	client  *kgo.Client
	topic   string
	fetches prometheus.Counter
	// loading has a semaphore for each partition that admits one fetch, whose neighbours then serve the others who wait.
	loading sync.Map
}

// NewStore returns a store that caches up to cacheBytes. The caller closes it.
func NewStore(cluster kafka.Cluster, cacheBytes int, fetches prometheus.Counter) (*Store, error) {
	client, err := cluster.Client(kafka.Recycling())
	return &Store{
		cache: cache{limit: cacheBytes}, client: client, topic: cluster.Prefix.Topic(names.Deliveries), fetches: fetches,
	}, err
}

// Close ends the store's connections.
func (s *Store) Close() { s.client.Close() }

// Take returns a payload and removes it from the cache.
func (s *Store) Take(ctx context.Context, place Place) ([]byte, error) {
	if payload, found := s.take(place); found {
		return payload, nil
	}
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	entry, _ := s.loading.LoadOrStore(place.Partition, semaphore.NewWeighted(1))
	turn := entry.(*semaphore.Weighted)
	if err := turn.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer turn.Release(1)
	if payload, found := s.take(place); found {
		return payload, nil
	}

	s.fetches.Inc()
	// Requests that start together arrive here in any order, so the read begins with the whole batch.
	records, err := s.fetch(ctx, place, 0)
	if err != nil {
		return nil, err
	}
	defer kafka.Recycle(slices.Values(records))
	var wanted []byte
	for _, each := range records {
		if payload := bytes.Clone(each.Value); each.Offset == place.Offset {
			wanted = payload
		} else {
			s.Put(Place{place.Partition, each.Offset}, payload)
		}
	}
	switch {
	case wanted != nil:
		return wanted, nil
	case len(records) > 0 && records[len(records)-1].Offset >= place.Offset:
		return nil, ErrGone
	}
	return nil, fmt.Errorf("the leader of %s partition %d does not show offset %d yet", s.topic, place.Partition, place.Offset)
}

// Read returns some of the records from a place onward, and none at the end of the partition.
func (s *Store) Read(ctx context.Context, place Place) ([]*kgo.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	return s.fetch(ctx, place, place.Offset)
}

func (s *Store) fetch(ctx context.Context, place Place, keepFrom int64) ([]*kgo.Record, error) {
	stretch, err := kafka.FetchRaw(ctx, s.client, s.topic, place.Partition, place.Offset, keepFrom)
	if stretch.Removed {
		return nil, ErrGone
	}
	return stretch.Records, err
}
