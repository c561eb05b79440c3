package payload

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/fair"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const (
	// loadTimeout includes the wait for other loads from the partition.
	loadTimeout = kafka.RemoteWait + 5*time.Second
	// fetchesPerPartition is more than one, so that a partner whose backlog is in slow storage does not hold up the others.
	fetchesPerPartition = 2
	// thinGap is how many offsets apart wanted records may be, for it to be worth fetching what lies between them.
	thinGap = 64
)

// ErrGone means that Kafka no longer has the record.
var ErrGone = errors.New("the delivery's record is gone from Kafka")

// Store is safe for concurrent use.
type Store struct {
	cache
	client  *kgo.Client
	topic   string
	fetches prometheus.Counter
	// loading has a semaphore for each partition. It admits one fetch of a partner, whose neighbours then serve the others who wait.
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

// Neighbour is a record near the one that is taken, which a partner will need soon.
type Neighbour struct {
	Offset    int64
	PartnerID string
}

// Take returns a payload and removes it from the cache. It is for readers who go through a log in order: all that a fetch brings is kept.
func (s *Store) Take(ctx context.Context, place Place) ([]byte, error) {
	return s.TakeFor(ctx, "", place, nil)
}

// TakeFor is Take for a partner, in its turn. If a fetch is needed, it calls wanted for the neighbours that are worth keeping, in the
// order of offsets. The records of a backlog may lie thinly among others, and then only the batch that has the record is fetched.
func (s *Store) TakeFor(ctx context.Context, partnerID string, place Place, wanted func() []Neighbour) ([]byte, error) {
	if payload, found := s.take(place); found {
		return payload, nil
	}
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	turns := s.turnsOf(place.Partition)
	if err := turns.Acquire(ctx, partnerID); err != nil {
		return nil, err
	}
	defer turns.Release(partnerID)
	if payload, found := s.take(place); found {
		return payload, nil
	}

	var neighbours []Neighbour
	if wanted != nil {
		neighbours = wanted()
	}
	records, err := s.fetchAround(ctx, place, wanted != nil && !closeBehind(neighbours, place.Offset))
	if err != nil {
		return nil, err
	}
	defer kafka.Recycle(slices.Values(records))
	var payload []byte
	earlierFetches := s.latestSerial()
	for _, each := range records {
		switch index, isWanted := findNeighbour(neighbours, each.Offset); {
		case each.Offset == place.Offset:
			payload = bytes.Clone(each.Value)
		case wanted == nil, isWanted && neighbours[index].PartnerID == partnerID:
			s.put(partnerID, Place{place.Partition, each.Offset}, bytes.Clone(each.Value), earlierFetches)
		case isWanted:
			s.OfferCopy(neighbours[index].PartnerID, Place{place.Partition, each.Offset}, each.Value)
		}
	}
	switch {
	case payload != nil:
		return payload, nil
	case len(records) > 0 && records[len(records)-1].Offset >= place.Offset:
		return nil, ErrGone
	}
	return nil, fmt.Errorf("the leader of %s partition %d does not show offset %d yet", s.topic, place.Partition, place.Offset)
}

func (s *Store) turnsOf(partition int32) *fair.Semaphore {
	turns, found := s.loading.Load(partition)
	if !found {
		turns, _ = s.loading.LoadOrStore(partition, fair.NewSemaphore(fetchesPerPartition, 1))
	}
	return turns.(*fair.Semaphore)
}

func findNeighbour(neighbours []Neighbour, offset int64) (index int, found bool) {
	return slices.BinarySearchFunc(neighbours, offset, func(each Neighbour, offset int64) int { return cmp.Compare(each.Offset, offset) })
}

// closeBehind says whether a neighbour follows an offset within thinGap.
func closeBehind(neighbours []Neighbour, offset int64) bool {
	index, _ := findNeighbour(neighbours, offset)
	return index < len(neighbours) && neighbours[index].Offset-offset <= thinGap
}

// fetchAround begins with the whole batch that has the record, since requests that start together ask in any order.
func (s *Store) fetchAround(ctx context.Context, place Place, batchAlone bool) ([]*kgo.Record, error) {
	s.fetches.Inc()
	if batchAlone {
		return recordsOf(kafka.FetchBatch(ctx, s.client, s.topic, place.Partition, place.Offset))
	}
	return recordsOf(kafka.FetchRaw(ctx, s.client, s.topic, place.Partition, place.Offset, 0))
}

// Read returns some of the records from a place onward, and none at the end of the partition.
func (s *Store) Read(ctx context.Context, place Place) ([]*kgo.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	return recordsOf(kafka.FetchRaw(ctx, s.client, s.topic, place.Partition, place.Offset, place.Offset))
}

func recordsOf(stretch kafka.Stretch, err error) ([]*kgo.Record, error) {
	if stretch.Removed {
		return nil, ErrGone
	}
	return stretch.Records, err
}
