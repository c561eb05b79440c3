package inputcheck

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

const (
	// maxWindow is how many offsets back a partition is searched. Compaction and aborted transactions leave offsets without a record.
	maxWindow    = 16_384
	topicTimeout = time.Minute
)

// latest returns a topic's newest committed records by their timestamps, oldest first.
func latest(ctx context.Context, client *kgo.Client, topic string, count int) (newest []*kgo.Record, _ error) {
	ctx, cancel := context.WithTimeout(ctx, topicTimeout)
	defer cancel()
	admin := kadm.NewClient(client)
	starts, errStarts := admin.ListStartOffsets(ctx, topic)
	ends, errEnds := admin.ListCommittedOffsets(ctx, topic)
	if err := cmp.Or(errStarts, errEnds, starts.Error(), ends.Error()); errors.Is(err, kerr.UnknownTopicOrPartition) {
		return nil, errors.New("the topic does not exist")
	} else if err != nil {
		return nil, err
	}
	for partition, end := range ends[topic] {
		found, err := tail(ctx, client, starts[topic][partition], end.Offset, count)
		if err != nil {
			return nil, err
		}
		newest = append(newest, found...)
		slices.SortFunc(newest, func(first, second *kgo.Record) int {
			return cmp.Or(first.Timestamp.Compare(second.Timestamp), cmp.Compare(first.Partition, second.Partition), cmp.Compare(first.Offset, second.Offset))
		})
		newest = lastOf(newest, count)
	}
	return newest, nil
}

// tail looks further and further back until it has enough.
func tail(ctx context.Context, client *kgo.Client, start kadm.ListedOffset, end int64, count int) (found []*kgo.Record, _ error) {
	for window := int64(count); ; window *= 4 {
		from := max(start.Offset, end-window)
		found = nil
		for next := from; next < end; {
			stretch, err := kafka.Fetch(ctx, client, start.Topic, start.Partition, next)
			if err != nil {
				return nil, err
			}
			found, next = lastOf(append(found, stretch.Records...), count), stretch.Next
		}
		if len(found) == count || from == start.Offset || window >= maxWindow {
			return found, nil
		}
	}
}

func lastOf(records []*kgo.Record, count int) []*kgo.Record {
	return slices.Delete(records, 0, max(len(records)-count, 0))
}
