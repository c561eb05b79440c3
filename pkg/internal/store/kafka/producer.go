package kafka

import (
	"context"
	"fmt"
	"math"
	"sync"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// Producer writes Waybill's own records in rounds, with acks=all and idempotence. One goroutine uses it at a time.
type Producer struct {
	client *kgo.Client
}

// Producer returns a producer, which the caller closes.
func (c Cluster) Producer() (*Producer, error) {
	deliveries := c.Prefix.Topic(names.Deliveries)
	client, err := c.Client(
		// Nothing is sent until the whole round is buffered. A failure then
		// takes the rest of its partition's round with it, and leaves no hole.
		kgo.ManualFlushing(),
		kgo.MaxBufferedRecords(math.MaxInt32),
		kgo.StopProducerOnDataLossDetected(),
		kgo.ProducerBatchMaxBytes(record.MaxBatchBytes),
		kgo.RecordPartitioner(kgo.BasicConsistentPartitioner(func(topic string) func(*kgo.Record, int) int {
			// An endpoint's partition is exact. One that is missing must fail, not land on another.
			if topic == deliveries {
				return func(written *kgo.Record, _ int) int { return int(written.Partition) }
			}
			return func(written *kgo.Record, count int) int { return int(written.Partition) % count }
		})),
	)
	if err != nil {
		return nil, err
	}
	return &Producer{client}, nil
}

// Write returns once Kafka has acknowledged every record, and waits while Kafka is away.
// After an error the producer must be closed, since later records could overtake the failed ones.
func (p *Producer) Write(ctx context.Context, records []*kgo.Record) error {
	if len(records) == 0 {
		return nil
	}
	var promises sync.WaitGroup
	var failure error // kgo calls promises one at a time.
	promise := func(written *kgo.Record, err error) {
		if err != nil && failure == nil {
			failure = fmt.Errorf("writing to %s: %w", written.Topic, err)
		}
		promises.Done()
	}
	promises.Add(len(records))
	for _, each := range records {
		p.client.Produce(context.Background(), each, promise)
	}
	if err := p.client.Flush(ctx); err != nil {
		return err
	}
	promises.Wait()
	return failure
}

// Close abandons whatever Kafka has not acknowledged.
func (p *Producer) Close() { p.client.Close() }
