package payload

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/waybill-hq/waybill/pkg/internal/broker"
	"github.com/waybill-hq/waybill/pkg/internal/names"
)

const (
	fetchBytes = 256 << 10
	// loadTimeout includes the wait for other loads from the partition.
	loadTimeout = 5 * time.Second
)

// ErrGone means that Kafka no longer has the record.
var ErrGone = errors.New("the delivery's record is gone from Kafka")

// Store is safe for concurrent use.
type Store struct {
	cache
	client       *kgo.Client
	topic        string
	decompressor kgo.Decompressor
	fetches      prometheus.Counter
	// loading has a channel for each partition that admits one fetch, whose neighbours then serve the others who wait.
	loading sync.Map
}

// NewStore returns a store that caches up to cacheBytes. The caller closes it.
func NewStore(cluster broker.Cluster, cacheBytes int, fetches prometheus.Counter) (*Store, error) {
	client, err := cluster.Client()
	return &Store{
		cache: cache{limit: cacheBytes}, client: client, topic: cluster.Prefix.Topic(names.Deliveries),
		decompressor: kgo.DefaultDecompressor(), fetches: fetches,
	}, err
}

// Close ends the store's connections.
func (s *Store) Close() { s.client.Close() }

// Take returns a payload and removes it from the cache.
func (s *Store) Take(ctx context.Context, place Place) (Payload, error) {
	if payload, found := s.take(place); found {
		return payload, nil
	}
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	entry, _ := s.loading.LoadOrStore(place.Partition, make(chan struct{}, 1))
	select {
	case entry.(chan struct{}) <- struct{}{}:
		defer func() { <-entry.(chan struct{}) }()
	case <-ctx.Done():
		return Payload{}, ctx.Err()
	}
	if payload, found := s.take(place); found {
		return payload, nil
	}

	s.fetches.Inc()
	// Requests that start together arrive here in any order, so the read begins with the whole batch.
	records, err := s.fetch(ctx, place, 0)
	if err != nil {
		return Payload{}, err
	}
	var wanted Payload
	for _, each := range records {
		if payload := (Payload{Value: bytes.Clone(each.Value)}); each.Offset == place.Offset {
			wanted = payload
		} else {
			s.Put(Place{place.Partition, each.Offset}, payload)
		}
	}
	switch {
	case wanted.Value != nil:
		return wanted, nil
	case len(records) > 0 && records[len(records)-1].Offset >= place.Offset:
		return Payload{}, ErrGone
	}
	return Payload{}, fmt.Errorf("the leader of %s partition %d does not show offset %d yet", s.topic, place.Partition, place.Offset)
}

// Read returns some of the records from a place onward, and none at the end of the partition.
func (s *Store) Read(ctx context.Context, place Place) ([]*kgo.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	return s.fetch(ctx, place, place.Offset)
}

// fetch asks the leader directly, since a kgo consumer is made to follow a log and not to jump about in it.
func (s *Store) fetch(ctx context.Context, place Place, keepFrom int64) ([]*kgo.Record, error) {
	admin := kadm.NewClient(s.client)
	topics, err := admin.ListTopics(ctx, s.topic)
	if err != nil {
		return nil, err
	}
	detail, known := topics[s.topic].Partitions[place.Partition]
	if !known || detail.Leader < 0 {
		return nil, fmt.Errorf("%s partition %d has no leader", s.topic, place.Partition)
	}
	partition := kmsg.NewFetchRequestTopicPartition()
	partition.Partition, partition.FetchOffset, partition.PartitionMaxBytes = place.Partition, place.Offset, fetchBytes
	request := kmsg.NewPtrFetchRequest()
	request.Topics = []kmsg.FetchRequestTopic{{Topic: s.topic, TopicID: topics[s.topic].ID, Partitions: []kmsg.FetchRequestTopicPartition{partition}}}
	response, err := request.RequestWith(ctx, s.client.Broker(int(detail.Leader)))
	if err != nil {
		return nil, err
	}
	if len(response.Topics) != 1 || len(response.Topics[0].Partitions) != 1 {
		return nil, fmt.Errorf("an empty answer to a fetch from %s, with error code %d", s.topic, response.ErrorCode)
	}
	fetched, _ := kgo.ProcessFetchPartition(kgo.ProcessFetchPartitionOpts{
		Offset: keepFrom, Topic: s.topic, Partition: place.Partition, KeepControlRecords: true,
	}, &response.Topics[0].Partitions[0], s.decompressor, nil)
	if errors.Is(fetched.Err, kerr.OffsetOutOfRange) {
		starts, err := admin.ListStartOffsets(ctx, s.topic)
		if start, found := starts.Lookup(s.topic, place.Partition); err == nil && found && start.Err == nil && place.Offset < start.Offset {
			return nil, ErrGone
		}
	}
	return fetched.Records, fetched.Err
}
