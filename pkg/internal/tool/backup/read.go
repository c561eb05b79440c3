package backup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// stallTimeout is how long Kafka may give no record.
const stallTimeout = time.Minute

// span is the offsets that a partition has.
type span struct{ start, end int64 }

func listSpans(ctx context.Context, admin *kadm.Client, topic string) (map[int32]span, error) {
	ctx, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	starts, errStarts := admin.ListStartOffsets(ctx, topic)
	ends, errEnds := admin.ListEndOffsets(ctx, topic)
	if err := errors.Join(errStarts, errEnds, starts.Error(), ends.Error()); err != nil {
		return nil, fmt.Errorf("reading the offsets of %s: %w", topic, err)
	}
	spans := map[int32]span{}
	for number, end := range ends[topic] {
		spans[number] = span{starts[topic][number].Offset, end.Offset}
	}
	return spans, nil
}

// read visits the records of the spans, each partition's in order.
func (r *Restore) read(ctx context.Context, name string, spans map[int32]span, visit func(*kgo.Record) error) error {
	topic := r.Cluster.Prefix.Topic(name)
	unread, total := map[int32]kgo.Offset{}, int64(0)
	for number, offsets := range spans {
		if offsets.start < offsets.end {
			unread[number], total = kgo.NewOffset().At(offsets.start), total+offsets.end-offsets.start
		}
	}
	if len(unread) == 0 {
		return nil
	}
	// What retention removes meanwhile is passed over, since the sender could not have read it either.
	client, err := r.Cluster.Client(kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: unread}), kgo.KeepControlRecords(), kgo.FetchMaxWait(kafka.RemoteWait))
	if err != nil {
		return err
	}
	defer client.Close()
	finished := map[int32]bool{}
	for done := int64(0); len(finished) < len(unread); r.Progress("reading "+topic, done, total) {
		limited, cancel := context.WithTimeout(ctx, stallTimeout)
		fetches := client.PollFetches(limited)
		err := errors.Join(kafka.FetchError(limited, fetches), ctx.Err())
		if fetches.NumRecords() == 0 && limited.Err() != nil && err == nil {
			err = fmt.Errorf("reading %s: Kafka gave nothing for %s", topic, stallTimeout)
		}
		cancel()
		if err != nil {
			return err
		}
		for source := range fetches.RecordsAll() {
			end := spans[source.Partition].end
			if source.Offset >= end-1 {
				finished[source.Partition] = true
			}
			if source.Offset >= end || source.Attrs.IsControl() {
				continue
			}
			done++
			if err := record.CheckFormat(source); err != nil {
				return err
			}
			if err := visit(source); err != nil {
				return err
			}
		}
	}
	return nil
}

// cursor reads one partition of deliveries, no further than it is asked to.
type cursor struct {
	client    *kgo.Client
	topic     string
	partition int32
	// unread is the offsets that have not been fetched, and ahead the records that have.
	unread span
	ahead  []*kgo.Record
}

// peek returns nil at the end.
func (c *cursor) peek(ctx context.Context) (*kgo.Record, error) {
	for began := time.Now(); len(c.ahead) == 0 && c.unread.start < c.unread.end; {
		stretch, err := kafka.FetchRaw(ctx, c.client, c.topic, c.partition, c.unread.start, c.unread.start)
		if stretch.Next > c.unread.start {
			c.ahead = slices.DeleteFunc(stretch.Records, func(each *kgo.Record) bool { return each.Offset >= c.unread.end || each.Attrs.IsControl() })
			c.unread.start = stretch.Next
		} else if time.Since(began) > stallTimeout || !wait.For(ctx, 250*time.Millisecond) {
			return nil, errors.Join(fmt.Errorf("reading %s partition %d: Kafka gave nothing for %s", c.topic, c.partition, stallTimeout), err)
		}
	}
	if len(c.ahead) == 0 {
		return nil, nil
	}
	return c.ahead[0], record.CheckFormat(c.ahead[0])
}

// advance visits the records for which wanted is true, and stops before the first other.
func (c *cursor) advance(ctx context.Context, wanted func(*kgo.Record) bool, visit func(*kgo.Record)) error {
	for {
		next, err := c.peek(ctx)
		if err != nil || next == nil || !wanted(next) {
			return err
		}
		c.ahead = c.ahead[1:]
		visit(next)
	}
}

func (c *cursor) atEnd() bool { return len(c.ahead) == 0 && c.unread.start >= c.unread.end }
