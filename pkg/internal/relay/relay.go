// Package relay holds retry records on the delay topics for their tier's time, and moves them on.
package relay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/broker"
	"github.com/waybill-hq/waybill/pkg/internal/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/names"
	"github.com/waybill-hq/waybill/pkg/internal/record"
	"github.com/waybill-hq/waybill/pkg/internal/wait"
)

const (
	// maxHeld is how many records of one partition wait in memory before it is paused.
	maxHeld = 2000
	// gather lets records that are due close together share a write.
	gather    = 10 * time.Millisecond
	stopGrace = 5 * time.Second
)

// Role is the relay role.
type Role struct {
	Cluster broker.Cluster
	Metrics *metrics.Metrics
}

// NextTopic returns the longest tier that fits the time left. With less than the shortest
// left, the retry returns to the deliveries topic, and the sender waits out the rest.
func NextTopic(due, now time.Time) string {
	if tier, fits := names.TierFor(due.Sub(now)); fits {
		return tier.Topic
	}
	return names.Deliveries
}

type partition struct {
	topic  string
	number int32
}

func (p partition) set() broker.Partitions { return broker.Partitions{p.topic: {p.number}} }

// held is a record and the time at which it moves on.
type held struct {
	source *kgo.Record
	retry  record.Retry
	// problem is set for a record that is no retry.
	problem error
	until   time.Time
}

// session belongs to the goroutine in Run. The group is serial, so rebalances
// come only during a poll, and what they take away is passed through taken.
type session struct {
	Role
	consumer *broker.Consumer
	producer *broker.Producer
	delays   map[string]time.Duration
	queues   map[partition][]held
	taken    takenPartitions
}

// Run works until ctx ends or something fails.
func (r Role) Run(ctx context.Context) (err error) {
	current := &session{Role: r, delays: map[string]time.Duration{}, queues: map[partition][]held{}}
	group := broker.Group{Name: "relay", Serial: true, Revoked: current.taken.add, Lost: current.taken.add}
	for _, tier := range names.Tiers {
		topic := r.Cluster.Prefix.Topic(tier.Topic)
		group.Topics, current.delays[topic] = append(group.Topics, topic), tier.Delay
	}
	if current.producer, err = r.Cluster.Producer(); err != nil {
		return err
	}
	defer current.producer.Close()
	if current.consumer, err = r.Cluster.Consumer(group); err != nil {
		return err
	}
	defer current.consumer.Leave()

	working, cancel := wait.WithGrace(ctx, stopGrace)
	defer cancel()
	for ctx.Err() == nil {
		if err := errors.Join(current.read(ctx), current.release(working)); err != nil {
			return err
		}
	}
	return nil
}

// read polls until the next record is due.
func (s *session) read(ctx context.Context) error {
	patience := time.Second
	for _, queue := range s.queues {
		patience = min(patience, max(time.Until(queue[0].until), gather))
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	fetches, err := s.consumer.Poll(ctx, maxHeld)
	for _, gone := range s.taken.drain() {
		// A pause outlives the assignment, and would silence the partition if it came back.
		s.consumer.ResumeFetchPartitions(gone.set())
		delete(s.queues, gone)
	}
	now := time.Now()
	for source := range fetches.RecordsAll() {
		if err := record.CheckFormat(source); err != nil {
			return err
		}
		entry := held{source: source}
		if entry.retry, entry.problem = record.DecodeRetry(source.Value); entry.problem == nil {
			// The time left is bounded by the tier, whatever clock wrote the record.
			delay := s.delays[source.Topic]
			entry.until = now.Add(min(source.Timestamp.Add(delay).Sub(now), entry.retry.Due.Sub(now), delay))
		}
		at := partition{source.Topic, source.Partition}
		if s.queues[at] = append(s.queues[at], entry); len(s.queues[at]) == maxHeld {
			s.consumer.PauseFetchPartitions(at.set())
		}
	}
	return err
}

// release moves on the records that are due, and commits them once Kafka has their successors.
func (s *session) release(ctx context.Context) error {
	now := time.Now()
	var outgoing, finished []*kgo.Record
	for at, queue := range s.queues {
		count := 0
		for ; count < len(queue) && !queue[count].until.After(now); count++ {
			outgoing, finished = append(outgoing, s.successors(queue[count], now)...), append(finished, queue[count].source)
		}
		if len(queue) >= maxHeld && len(queue)-count < maxHeld {
			s.consumer.ResumeFetchPartitions(at.set())
		}
		clear(queue[:count])
		if s.queues[at] = queue[count:]; count == len(queue) {
			delete(s.queues, at)
		}
	}
	if err := s.producer.Write(ctx, outgoing); err != nil {
		return err
	}
	s.consumer.MarkCommitRecords(finished...)
	s.Metrics.Relayed.Add(float64(len(finished)))
	return nil
}

func (s *session) successors(due held, now time.Time) []*kgo.Record {
	if due.problem != nil {
		return record.Invalid(due.source, fmt.Errorf("not a retry record: %w", due.problem)).Records(s.Cluster.Prefix, now)
	}
	return []*kgo.Record{due.retry.Record(s.Cluster.Prefix, NextTopic(due.retry.Due, now))}
}
