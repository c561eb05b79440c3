// Package relay holds retry records on the delay topics for their tier's time, and moves them on.
package relay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	maxHeld   = 2000
	stopGrace = 5 * time.Second
)

// Role is the relay role.
type Role struct {
	Cluster kafka.Cluster
	Metrics *metrics.Metrics
}

// session belongs to the goroutine in Run. The group is serial, so rebalances
// come only during a poll, and what they take away is passed through taken.
type session struct {
	Role
	consumer *kafka.Consumer
	producer *kafka.Producer
	delays   map[string]time.Duration
	delayed  DelayQueue
	taken    takenPartitions
}

// Run works until ctx ends or something fails.
func (r Role) Run(ctx context.Context) (err error) {
	current := &session{Role: r, delays: map[string]time.Duration{}}
	current.delayed = DelayQueue{Kafka: current, Limit: maxHeld}
	group := kafka.Group{Name: names.RelayGroup, Serial: true, Revoked: current.taken.add, Lost: current.taken.add}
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
		if err := errors.Join(current.read(ctx), current.delayed.Release(working, time.Now())); err != nil {
			return err
		}
	}
	return nil
}

// read polls until the next record is due.
func (s *session) read(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.delayed.PollTimeout(time.Now(), time.Second))
	defer cancel()
	fetches, err := s.consumer.Poll(ctx, maxHeld)
	for _, gone := range s.taken.drain() {
		s.delayed.Forget(gone)
	}
	now := time.Now()
	for source := range fetches.RecordsAll() {
		if err := record.CheckFormat(source); err != nil {
			return err
		}
		held := Held{Source: source}
		held.Retry, held.Problem = record.DecodeRetry(source.Value)
		s.delayed.Hold(now, held, s.delays[source.Topic])
	}
	return err
}

func (s *session) Write(ctx context.Context, due []Held) error {
	successors := make([]*kgo.Record, 0, len(due))
	for _, each := range due {
		if each.Problem == nil {
			successors = append(successors, each.Retry.Record(s.Cluster.Prefix, each.Next))
			continue
		}
		letter := record.Invalid(each.Source, fmt.Errorf("not a retry record: %w", each.Problem))
		successors = append(successors, letter.Records(s.Cluster.Prefix, time.Now())...)
	}
	return s.producer.Write(ctx, successors)
}

func (s *session) Commit(moved []Held) {
	sources := make([]*kgo.Record, len(moved))
	for index, each := range moved {
		sources[index] = each.Source
	}
	s.consumer.MarkCommitRecords(sources...)
	s.Metrics.Relayed.Add(float64(len(moved)))
}

func (s *session) Pause(at Partition) {
	s.consumer.PauseFetchPartitions(kafka.Partitions{at.Topic: {at.Number}})
}

func (s *session) Resume(at Partition) {
	s.consumer.ResumeFetchPartitions(kafka.Partitions{at.Topic: {at.Number}})
}
