package kafka

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	stretchBytes = 256 << 10
	// RemoteWait is how long a broker may take to read from tiered storage. Before Kafka 3.8, a fetch's own wait is all the time that it gets.
	RemoteWait = 15 * time.Second
	// remotePollWait is the same for consumers. It is shorter, since a partition that one gains waits for the fetch in flight.
	remotePollWait = 5 * time.Second
	probeTimeout   = 2 * time.Second
)

// PollWait returns how long a consumer of the topics should let a fetch wait: as usual, unless some of their records are in tiered storage alone.
func PollWait(ctx context.Context, admin *kadm.Client, usual time.Duration, topics ...string) time.Duration {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	// The second list cannot be the older of the two, so retention alone never makes them differ. A broker that cannot say has no such tier.
	locals, _ := admin.ListLocalLogStartOffsets(ctx, topics...)
	starts, _ := admin.ListStartOffsets(ctx, topics...)
	wait := usual
	locals.Each(func(local kadm.ListedOffset) {
		if start, found := starts.Lookup(local.Topic, local.Partition); found && local.Err == nil && start.Err == nil && local.Offset > start.Offset {
			wait = remotePollWait
		}
	})
	return wait
}

// Stretch is the records of a partition from one offset up to Next.
type Stretch struct {
	Records []*kgo.Record
	Next    int64
	// Removed says that Kafka no longer has any offset before Next.
	Removed bool
}

// Fetch asks a partition's leader once, for readers that jump about in a log. It fails where it cannot move past the offset.
func Fetch(ctx context.Context, client *kgo.Client, topic string, partition int32, offset int64) (Stretch, error) {
	options := kgo.ProcessFetchPartitionOpts{Topic: topic, Partition: partition, Offset: offset, IsolationLevel: kgo.ReadCommitted()}
	stretch, err := fetch(ctx, client, options, offset, stretchBytes)
	if err == nil && stretch.Next <= offset {
		err = fmt.Errorf("the leader of %s partition %d does not show offset %d", topic, partition, offset)
	}
	return stretch, err
}

// FetchRaw is Fetch for Waybill's own topics. It gives none at the end of the partition, and keeps
// the records from keepFrom on, so a lower one gets the whole of the batch that has the offset.
func FetchRaw(ctx context.Context, client *kgo.Client, topic string, partition int32, offset, keepFrom int64) (Stretch, error) {
	return fetch(ctx, client, kgo.ProcessFetchPartitionOpts{Topic: topic, Partition: partition, Offset: keepFrom, KeepControlRecords: true}, offset, stretchBytes)
}

// FetchBatch is FetchRaw for no more than the batch that has the offset.
func FetchBatch(ctx context.Context, client *kgo.Client, topic string, partition int32, offset int64) (Stretch, error) {
	return fetch(ctx, client, kgo.ProcessFetchPartitionOpts{Topic: topic, Partition: partition, KeepControlRecords: true}, offset, 1)
}

// Timestamp returns that of the first record from an offset on, be it part of an open transaction or its marker.
func Timestamp(ctx context.Context, client *kgo.Client, topic string, partition int32, offset int64) (_ time.Time, known bool) {
	options := kgo.ProcessFetchPartitionOpts{Topic: topic, Partition: partition, Offset: offset, KeepControlRecords: true}
	if stretch, _ := fetch(ctx, client, options, offset, 1); len(stretch.Records) > 0 {
		return stretch.Records[0].Timestamp, true
	}
	return time.Time{}, false
}

// fetch gets at least one batch, however small maxBytes is.
func fetch(ctx context.Context, client *kgo.Client, options kgo.ProcessFetchPartitionOpts, offset int64, maxBytes int32) (Stretch, error) {
	topic, partition := options.Topic, options.Partition
	admin := kadm.NewClient(client)
	topics, err := admin.ListTopics(ctx, topic)
	if err = errors.Join(err, topics.Error()); err != nil {
		return Stretch{}, fmt.Errorf("%s: %w", topic, err)
	}
	detail, known := topics[topic].Partitions[partition]
	if !known || detail.Leader < 0 {
		return Stretch{}, fmt.Errorf("%s partition %d has no leader", topic, partition)
	}
	wanted := kmsg.NewFetchRequestTopicPartition()
	wanted.Partition, wanted.FetchOffset, wanted.PartitionMaxBytes = partition, offset, maxBytes
	request := kmsg.NewPtrFetchRequest()
	// No least size is asked for, so a fetch at the end of the log still returns at once.
	request.MaxWaitMillis = int32(RemoteWait.Milliseconds())
	if options.IsolationLevel == kgo.ReadCommitted() {
		request.IsolationLevel = 1
	}
	request.Topics = []kmsg.FetchRequestTopic{{Topic: topic, TopicID: topics[topic].ID, Partitions: []kmsg.FetchRequestTopicPartition{wanted}}}
	response, err := request.RequestWith(ctx, client.Broker(int(detail.Leader)))
	if err != nil {
		return Stretch{}, err
	}
	if len(response.Topics) != 1 || len(response.Topics[0].Partitions) != 1 {
		return Stretch{}, fmt.Errorf("an empty answer to a fetch from %s, with error code %d", topic, response.ErrorCode)
	}
	options.Pools = client.OptValue(kgo.WithPools).([]kgo.Pool)
	fetched, next := kgo.ProcessFetchPartition(options, &response.Topics[0].Partitions[0], client.OptValue(kgo.WithDecompressor).(kgo.Decompressor), nil)
	if errors.Is(fetched.Err, kerr.OffsetOutOfRange) {
		starts, err := admin.ListStartOffsets(ctx, topic)
		if start, found := starts.Lookup(topic, partition); err == nil && found && start.Err == nil && offset < start.Offset {
			return Stretch{Next: start.Offset, Removed: true}, nil
		}
	}
	if fetched.Err != nil {
		return Stretch{}, fmt.Errorf("%s partition %d offset %d: %w", topic, partition, offset, fetched.Err)
	}
	return Stretch{Records: fetched.Records, Next: next}, nil
}
