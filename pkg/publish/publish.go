// Package publish writes events to Waybill's input topic, for services in Go.
//
//	publisher, err := publish.New("waybill.events", kgo.SeedBrokers("kafka:9092"))
//	...
//	defer publisher.Close(ctx)
//	id, err := publisher.Publish(ctx, event.Event{Type: "order.paid", PartnerID: "acme", DocumentID: "SO-1", Data: data})
package publish

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// ErrInvalid is wrapped by the error for an event that Waybill would refuse. Sending it again cannot help.
// The JSON Schemas of the catalog are known only to the service, so they are not checked here.
var ErrInvalid = errors.New("publish: invalid event")

// Publisher is safe for concurrent use. One goroutine's events about a document stay in the order of its calls.
type Publisher struct {
	client *kgo.Client
	keyBy  event.KeyBy
}

// New returns a publisher for a topic, which is <prefix>.events. It connects on first use.
//
// The options give the brokers, and anything else such as TLS, SASL or hooks. Whatever they say, every
// write is idempotent, waits for all in-sync replicas, and is partitioned as by Kafka's Java client.
func New(topic string, options ...kgo.Opt) (*Publisher, error) {
	if topic == "" {
		return nil, errors.New("publish: the topic is required")
	}
	client, err := kgo.NewClient(slices.Concat([]kgo.Opt{
		kgo.ProducerLinger(0),
		kgo.ProducerBatchMaxBytes(2 * event.MaxDataBytes),
		kgo.MaxBufferedBytes(64 << 20),
		kgo.RecordDeliveryTimeout(2 * time.Minute),
	}, options, []kgo.Opt{
		kgo.DefaultProduceTopic(topic),
		kgo.RequiredAcks(kgo.AllISRAcks()),
		kgo.RecordPartitioner(kgo.StickyKeyPartitioner(nil)),
	})...)
	if err != nil {
		return nil, fmt.Errorf("publish: %w", err)
	}
	if disabled, _ := client.OptValue(kgo.DisableIdempotentWrite).(bool); disabled {
		client.Close()
		return nil, errors.New("publish: without idempotent writes, a retry could reorder a document's events")
	}
	return &Publisher{client: client}, nil
}

// KeyedBy returns a publisher for partners with that key_by. With event.KeyByPartner, all of one goroutine's
// events for a partner stay in the order of its calls, whatever their documents.
//
// It costs nothing, and p stays as it is. The two share their connection and buffer, so Flush and Close act on both.
func (p *Publisher) KeyedBy(by event.KeyBy) *Publisher {
	return &Publisher{client: p.client, keyBy: by}
}

// Publish returns once Kafka has the event. An event without an ID gets one, and one without OccurredAt the present time.
//
// It returns the id with any error but ErrInvalid. The event may then have been written all the same,
// or may still be: publish it again with that id, and Waybill drops the repeat.
func (p *Publisher) Publish(ctx context.Context, published event.Event) (id string, _ error) {
	result := make(chan error, 1)
	id, err := p.PublishAsync(ctx, published, func(_ string, err error) { result <- err })
	if err != nil {
		return id, err
	}
	select {
	case err := <-result:
		return id, err
	case <-ctx.Done():
		return id, fmt.Errorf("publish: %w", ctx.Err())
	}
}

// PublishAsync is Publish without the wait. It copies the event, and blocks only while the buffer is full, which is all that ctx limits.
//
// Unless it returns an error, it calls done once with the result. The calls come one at a time, and must not
// block or use the publisher. A failure takes the buffered events of its partition with it, but not later
// ones: to keep a document's order, stop at the first failure and publish again from there.
func (p *Publisher) PublishAsync(ctx context.Context, published event.Event, done func(id string, err error)) (id string, _ error) {
	if done == nil {
		return "", errors.New("publish: done is required, since a failure would otherwise go unseen")
	}
	if published.ID == "" {
		published.ID = ids.New("evt")
	}
	if published.OccurredAt.IsZero() {
		published.OccurredAt = time.Now().Truncate(time.Millisecond)
	}
	if err := cmp.Or(p.keyBy.Validate(), published.Normalize()); err != nil {
		return "", fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	id = published.ID
	if err := ctx.Err(); err != nil {
		return id, fmt.Errorf("publish: %w", err)
	}
	// A buffered record whose context ends fails other callers' records too, so ctx counts only until it is buffered.
	buffering, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, cancel)()
	p.client.Produce(buffering, kgo.KeySliceRecord([]byte(published.KeyFor(p.keyBy)), published.AppendJSON(nil)), func(_ *kgo.Record, err error) {
		if err != nil {
			err = fmt.Errorf("publish: %w", err)
		}
		done(id, err)
	})
	return id, nil
}

// Flush waits until every event so far has its result.
func (p *Publisher) Flush(ctx context.Context) error {
	if err := p.client.Flush(ctx); err != nil {
		return fmt.Errorf("publish: %w", err)
	}
	return nil
}

// Close flushes and disconnects. Events that are still buffered when ctx ends fail.
func (p *Publisher) Close(ctx context.Context) error {
	defer p.client.Close()
	return p.Flush(ctx)
}
