package bench

import (
	"context"
	"fmt"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// floorLatency measures the least that a pipeline of this shape can take: two hops through Kafka and a POST, with nothing else.
func (r *run) floorLatency(ctx context.Context, installed *installation, rate int) (times latencies, _ error) {
	name := fmt.Sprint("floor", rate)
	first, second := name+".events", name+".deliveries"
	if err := installed.addTopics(ctx, first, second); err != nil {
		return nil, err
	}
	expected, prefix := r.partners.expect(workload{name, r.Endpoints, r.Documents}), installed.settings.Prefix
	mover, err := installed.cluster.Client(kgo.ConsumeTopics(prefix.Topic(first)), kgo.DefaultProduceTopic(prefix.Topic(second)), kgo.ProducerLinger(0))
	if err != nil {
		return nil, err
	}
	defer mover.Close()
	poster, err := installed.cluster.Client(kgo.ConsumeTopics(prefix.Topic(second)))
	if err != nil {
		return nil, err
	}
	defer poster.Close()

	err = alongside(ctx, func(ctx context.Context) error {
		group, ctx := errgroup.WithContext(ctx)
		group.Go(func() error {
			// A record that cannot be written never arrives, which ends the run.
			return follow(ctx, mover, func(read *kgo.Record) error {
				mover.Produce(ctx, kgo.KeySliceRecord(read.Key, read.Value), nil)
				return nil
			})
		})
		group.Go(func() error { return r.postAll(ctx, poster, expected.workload) })
		return group.Wait()
	}, func(ctx context.Context) (err error) {
		times, err = r.steady(ctx, installed, first, expected, rate)
		return err
	})
	return times, err
}

func (r *run) postAll(ctx context.Context, consumer *kgo.Client, load workload) error {
	bare := r.bareLoop()
	defer bare.client.CloseIdleConnections()
	group, ctx := errgroup.WithContext(ctx)
	var queues [bareWorkers]chan int
	for worker := range queues {
		queues[worker] = make(chan int, 1024)
		group.Go(func() (err error) {
			for event := range queues[worker] {
				if err == nil {
					err = bare.post(ctx, load, event)
				}
			}
			return err
		})
	}
	group.Go(func() error {
		for _, queue := range queues {
			defer close(queue)
		}
		return follow(ctx, consumer, func(read *kgo.Record) error {
			event, err := numberIn(read.Value)
			if err == nil {
				queues[load.document(event)%bareWorkers] <- event
			}
			return err
		})
	})
	return group.Wait()
}

func follow(ctx context.Context, consumer *kgo.Client, handle func(*kgo.Record) error) error {
	for ctx.Err() == nil {
		fetches := consumer.PollFetches(ctx)
		if err := kafka.FetchError(ctx, fetches); err != nil {
			return err
		}
		for read := range fetches.RecordsAll() {
			if err := handle(read); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// addTopics makes topics like the events topic, and returns when they have leaders.
func (i *installation) addTopics(ctx context.Context, topics ...string) error {
	ctx, cancel := context.WithTimeout(ctx, setupTimeout)
	defer cancel()
	admin, err := i.cluster.Admin()
	if err != nil {
		return err
	}
	defer admin.Close()
	events := i.settings.Prefix.Topic(names.Events)
	details, err := admin.ListTopics(ctx, events)
	if err != nil {
		return err
	}
	model := details[events].Partitions
	for _, name := range topics {
		name = i.settings.Prefix.Topic(name)
		if _, err := admin.CreateTopic(ctx, int32(len(model)), int16(model.NumReplicas()), nil, name); err != nil {
			return fmt.Errorf("creating %s: %w", name, err)
		}
		for {
			if ends, err := admin.ListEndOffsets(ctx, name); err == nil && ends.Error() == nil && len(ends[name]) == len(model) {
				break
			}
			if !wait.For(ctx, sampleInterval) {
				return fmt.Errorf("%s got no leaders", name)
			}
		}
	}
	return nil
}
