package status

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/broker"
)

// peekTimeout limits the wait for the first unread record of every partition.
const peekTimeout = 5 * time.Second

// span is the offsets from first up to end.
type span struct{ first, end int64 }

// spans is by topic and partition.
type spans map[string]map[int32]span

func records(partitions map[int32]span) (count int64) {
	for _, each := range partitions {
		count += each.end - each.first
	}
	return count
}

// readLogs leaves out the partitions that cannot be asked, and names one of them in its error.
func readLogs(ctx context.Context, admin *kadm.Client, topics []string) (spans, error) {
	starts, errStarts := admin.ListStartOffsets(ctx, topics...)
	ends, errEnds := admin.ListEndOffsets(ctx, topics...)
	logs, problem := spans{}, cmp.Or(errStarts, errEnds)
	for _, topic := range topics {
		logs[topic] = map[int32]span{}
		for partition, end := range ends[topic] {
			start, found := starts.Lookup(topic, partition)
			switch err := cmp.Or(start.Err, end.Err); {
			case errors.Is(err, kerr.UnknownTopicOrPartition):
				problem = cmp.Or(problem, fmt.Errorf("the topic %s is missing; run `waybill topics apply`", topic))
			case err != nil:
				problem = cmp.Or(problem, fmt.Errorf("%s partition %d: %w", topic, partition, err))
			case found:
				logs[topic][partition] = span{start.Offset, max(start.Offset, end.Offset)}
			}
		}
	}
	return logs, problem
}

// after returns what follows a group's offsets. A group without one begins at the start.
func after(logs map[int32]span, committed map[int32]kadm.OffsetResponse) map[int32]span {
	unread := map[int32]span{}
	for partition, log := range logs {
		unread[partition] = span{min(max(log.first, committed[partition].At), log.end), log.end}
	}
	return unread
}

// times has the timestamp of one record for each topic and partition.
type times map[string]map[int32]time.Time

// age is that of the oldest among the first records, or nil if one of those is not known.
func (t times) age(topic string, unread map[int32]span, now time.Time) *float64 {
	var oldest float64
	for partition, each := range unread {
		if each.first == each.end {
			continue
		}
		written, known := t[topic][partition]
		if !known || written.UnixMilli() < 0 {
			return nil
		}
		oldest = max(oldest, secondsSince(written, now))
	}
	return &oldest
}

// firstTimes reads the first record of each span, because Kafka can turn a time into an offset but not the reverse.
func firstTimes(ctx context.Context, cluster broker.Cluster, unread spans) (times, error) {
	found, starts, left := times{}, map[string]map[int32]kgo.Offset{}, 0
	for topic, partitions := range unread {
		for partition, each := range partitions {
			if each.first == each.end {
				continue
			}
			if starts[topic] == nil {
				starts[topic], found[topic] = map[int32]kgo.Offset{}, map[int32]time.Time{}
			}
			starts[topic][partition], left = kgo.NewOffset().At(each.first), left+1
		}
	}
	if left == 0 {
		return found, nil
	}
	client, err := cluster.Client(kgo.ConsumePartitions(starts), kgo.KeepControlRecords(), kgo.DisableFetchSessions(),
		kgo.FetchMaxWait(20*time.Millisecond), kgo.FetchMaxPartitionBytes(16<<10), kgo.FetchMaxBytes(1<<20))
	if err != nil {
		return found, err
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, peekTimeout)
	defer cancel()
	for left > 0 && ctx.Err() == nil && err == nil {
		fetches := client.PollFetches(ctx)
		err = broker.FetchError(ctx, fetches)
		fetches.EachPartition(func(fetched kgo.FetchTopicPartition) {
			if _, known := found[fetched.Topic][fetched.Partition]; !known && len(fetched.Records) > 0 {
				found[fetched.Topic][fetched.Partition], left = fetched.Records[0].Timestamp, left-1
				client.PauseFetchPartitions(broker.Partitions{fetched.Topic: {fetched.Partition}})
			}
		})
	}
	return found, err
}
