package relay

import (
	"context"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// gather lets records that are due close together share a write.
const gather = 10 * time.Millisecond

// Partition is one partition of a delay topic.
type Partition struct {
	Topic  string
	Number int32
}

// Held is a record of a delay topic.
type Held struct {
	Source *kgo.Record
	Retry  record.Retry
	// Problem is set for a record that is no retry.
	Problem error
	// Next is the topic that the retry moves on to. It is set on release.
	Next string

	until time.Time
}

// Kafka is all the I/O that a DelayQueue causes.
type Kafka interface {
	// Write returns once Kafka has the records' successors.
	Write(context.Context, []Held) error
	Commit([]Held)
	Pause(Partition)
	Resume(Partition)
}

// DelayQueue makes the relay's decisions: how long a record waits, where it goes, and when it is committed. It reads no clock.
type DelayQueue struct {
	Kafka Kafka
	// Limit is how many records of one partition wait in memory before it is paused.
	Limit int

	queues []*queue
}

// queue is never empty.
type queue struct {
	Partition
	records []Held
}

// NextTopic returns the longest tier that fits the time left. With less than the shortest
// left, the retry returns to the deliveries topic, and the sender waits out the rest.
func NextTopic(due, now time.Time) string {
	if tier, fits := names.TierFor(due.Sub(now)); fits {
		return tier.Topic
	}
	return names.Deliveries
}

// Hold takes in the next record of a tier with the given delay.
func (d *DelayQueue) Hold(now time.Time, held Held, delay time.Duration) {
	if held.Problem == nil {
		// The time left is bounded by the tier, whatever clock wrote the record.
		held.until = now.Add(min(held.Source.Timestamp.Add(delay).Sub(now), held.Retry.Due.Sub(now), delay))
	}
	at := Partition{held.Source.Topic, held.Source.Partition}
	index := slices.IndexFunc(d.queues, func(each *queue) bool { return each.Partition == at })
	if index < 0 {
		index, d.queues = len(d.queues), append(d.queues, &queue{Partition: at})
	}
	waiting := d.queues[index]
	waiting.records = append(waiting.records, held)
	if len(waiting.records) == d.Limit {
		d.Kafka.Pause(at)
	}
}

// Forget drops the records of a partition that a rebalance took away.
func (d *DelayQueue) Forget(gone Partition) {
	// A pause outlives the assignment, and would silence the partition if it came back.
	d.Kafka.Resume(gone)
	d.queues = slices.DeleteFunc(d.queues, func(each *queue) bool { return each.Partition == gone })
}

// PollTimeout is how long the next poll may wait, up to longest.
func (d *DelayQueue) PollTimeout(now time.Time, longest time.Duration) time.Duration {
	for _, each := range d.queues {
		longest = min(longest, max(each.records[0].until.Sub(now), gather))
	}
	return longest
}

// Release moves on the records that are due, and commits them once Kafka has their successors. After an error the DelayQueue is void.
func (d *DelayQueue) Release(ctx context.Context, now time.Time) error {
	var due []Held
	for _, each := range d.queues {
		count := 0
		for ; count < len(each.records) && !each.records[count].until.After(now); count++ {
			each.records[count].Next = NextTopic(each.records[count].Retry.Due, now)
		}
		if len(each.records) >= d.Limit && len(each.records)-count < d.Limit {
			d.Kafka.Resume(each.Partition)
		}
		due = append(due, each.records[:count]...)
		clear(each.records[:count])
		each.records = each.records[count:]
	}
	if len(due) == 0 {
		return nil
	}
	d.queues = slices.DeleteFunc(d.queues, func(each *queue) bool { return len(each.records) == 0 })
	if err := d.Kafka.Write(ctx, due); err != nil {
		return err
	}
	d.Kafka.Commit(due)
	return nil
}
