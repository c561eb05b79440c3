package status

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

// Limits on reading the first unread record of every partition.
const (
	peekTimeout = 5 * time.Second
	maxPeeks    = 8
)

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

type place struct {
	topic     string
	partition int32
	offset    int64
}

func addHeads(heads map[place]bool, topic string, unread map[int32]span) {
	for partition, each := range unread {
		if each.first < each.end {
			heads[place{topic, partition, each.first}] = true
		}
	}
}

// times has the timestamps of some records.
type times map[place]time.Time

// age is that of the oldest among the first records, or nil if one of those is not known.
func (t times) age(topic string, unread map[int32]span, now time.Time) *float64 {
	var oldest float64
	for partition, each := range unread {
		if each.first == each.end {
			continue
		}
		written, known := t[place{topic, partition, each.first}]
		if !known || written.UnixMilli() < 0 {
			return nil
		}
		oldest = max(oldest, secondsSince(written, now))
	}
	return &oldest
}

// timesOf reads the records, because Kafka can turn a time into an offset but not the reverse.
func timesOf(ctx context.Context, cluster kafka.Cluster, places map[place]bool) (times, error) {
	found := times{}
	if len(places) == 0 {
		return found, nil
	}
	client, err := cluster.Client()
	if err != nil {
		return found, err
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, peekTimeout)
	defer cancel()
	var mutex sync.Mutex
	var readers errgroup.Group
	readers.SetLimit(maxPeeks)
	for at := range places {
		readers.Go(func() error {
			if written, known := kafka.Timestamp(ctx, client, at.topic, at.partition, at.offset); known {
				mutex.Lock()
				defer mutex.Unlock()
				found[at] = written
			}
			return nil
		})
	}
	return found, readers.Wait()
}
