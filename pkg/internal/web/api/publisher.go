package api

import (
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const publishTimeout = 10 * time.Second

// Publisher writes events to the input topic as any service would, with Kafka's usual partitioner.
type Publisher struct {
	client *kgo.Client
}

// NewPublisher returns a publisher, which the caller closes.
func NewPublisher(cluster kafka.Cluster) (*Publisher, error) {
	client, err := cluster.Client(
		kgo.DefaultProduceTopic(cluster.Prefix.Topic(names.Events)),
		kgo.ProducerLinger(0),
		kgo.ProducerBatchMaxBytes(record.MaxBatchBytes),
		kgo.MaxBufferedBytes(4*maxEventsBytes),
		kgo.RecordDeliveryTimeout(publishTimeout),
	)
	return &Publisher{client}, err
}

// Close abandons whatever Kafka has not acknowledged.
func (p *Publisher) Close() { p.client.Close() }

// Publish returns once Kafka has all the events. After an error it may have some. keyBy is by partner.
func (p *Publisher) Publish(ctx context.Context, events []event.Event, keyBy map[string]event.KeyBy, traceparent string) error {
	waiting, cancel := context.WithTimeout(ctx, publishTimeout)
	defer cancel()
	// A record whose context ends fails its whole batch, other requests' records included.
	// So the records' context ends only with the time limit, and not when a caller hangs up.
	producing, release := context.WithCancel(context.Background())
	defer time.AfterFunc(publishTimeout, release).Stop()

	results := make(chan error, len(events))
	for index := range events {
		key := events[index].KeyFor(keyBy[events[index].PartnerID])
		outgoing := &kgo.Record{Key: []byte(key), Value: events[index].AppendJSON(nil)}
		if traceparent != "" {
			outgoing.Headers = []kgo.RecordHeader{{Key: "traceparent", Value: []byte(traceparent)}}
		}
		p.client.Produce(producing, outgoing, func(_ *kgo.Record, err error) { results <- err })
	}
	for range events {
		select {
		case err := <-results:
			if err != nil {
				return fmt.Errorf("publishing to Kafka: %w", err)
			}
		case <-waiting.Done():
			return fmt.Errorf("publishing to Kafka: %w", waiting.Err())
		}
	}
	return nil
}
