package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const lightLoad, heavyLoad = 200, 2000

// latencies is sorted.
type latencies []time.Duration

func (l latencies) percentile(percent int) time.Duration { return l[(len(l)-1)*percent/100] }

// paced publishes at a steady rate, with no linger. It notes in sent when each event was handed over, and ends early with ctx.
func (i *installation) paced(ctx context.Context, topic string, load workload, rate int, sent []time.Time) error {
	publisher, err := i.cluster.Client(kgo.DefaultProduceTopic(i.settings.Prefix.Topic(topic)), kgo.ProducerLinger(0))
	if err != nil {
		return err
	}
	defer publisher.Close()
	failure, started := kgo.AbortingFirstErrPromise(publisher), time.Now()
	for event := range sent {
		if early := time.Until(started.Add(time.Duration(event) * time.Second / time.Duration(rate))); early > 0 && !wait.For(ctx, early) {
			return ctx.Err()
		}
		written := load.record(event)
		sent[event] = time.Now()
		publisher.Produce(ctx, written, failure.Promise())
	}
	return errors.Join(publisher.Flush(ctx), failure.Err())
}

// steady returns the times from publish to receipt under a steady load, less those of a first fifth more.
func (r *run) steady(ctx context.Context, installed *installation, topic string, expected *stream, rate int) (times latencies, _ error) {
	timed := max(1, int(float64(rate)*r.Duration.Seconds()))
	sent, arrivals := make([]time.Time, timed+timed/5), make([]time.Time, timed+timed/5)
	expected.mutex.Lock()
	expected.arrivals = arrivals
	expected.mutex.Unlock()
	if err := installed.paced(ctx, topic, expected.workload, rate, sent); err != nil {
		return nil, err
	}
	if err := expected.await(ctx, len(sent)); err != nil {
		return nil, err
	}
	for event := timed / 5; event < len(sent); event++ {
		times = append(times, arrivals[event].Sub(sent[event]))
	}
	slices.Sort(times)
	return times, nil
}

// pipelineLatency uses endpoints of its own. A first delivery to each shows that their partitions have an owner.
func (r *run) pipelineLatency(ctx context.Context, installed *installation, name string, rate int, beside func(context.Context) error) (times latencies, _ error) {
	probes, _, err := r.register(ctx, installed, workload{name + "-probe", r.Endpoints, r.Endpoints}, "")
	if err == nil {
		_, err = probes.timed(ctx, installed.publish, 0, r.Endpoints)
	}
	if err != nil {
		return nil, err
	}
	expected, _, err := r.register(ctx, installed, workload{name, r.Endpoints, r.Documents}, "")
	if err != nil {
		return nil, err
	}
	err = alongside(ctx, beside, func(ctx context.Context) (err error) {
		times, err = r.steady(ctx, installed, names.Events, expected, rate)
		return err
	})
	return times, err
}

// alongside runs background, which may be nil, until work ends.
func alongside(ctx context.Context, background, work func(context.Context) error) error {
	group, ctx := errgroup.WithContext(ctx)
	lasting, stop := context.WithCancel(ctx)
	if background != nil {
		group.Go(func() error {
			if err := background(lasting); lasting.Err() == nil {
				return err
			}
			return nil
		})
	}
	group.Go(func() error {
		defer stop()
		return work(ctx)
	})
	return group.Wait()
}

func (r *run) latency(ctx context.Context, installed *installation) error {
	for _, rate := range []int{lightLoad, 1000, heavyLoad, 4000} {
		r.stage(fmt.Sprintf("%d events a second", rate))
		floor, err := r.floorLatency(ctx, installed, rate)
		if err != nil {
			return err
		}
		times, err := r.pipelineLatency(ctx, installed, fmt.Sprint("at", rate), rate, nil)
		if err != nil {
			return err
		}
		at := fmt.Sprintf(" at %d a second", rate)
		r.note("p50"+at, milliseconds(times.percentile(50)), "ms")
		r.note("p99 of the floor"+at, milliseconds(floor.percentile(99)), "ms")
		if figure := r.note("p99"+at, milliseconds(times.percentile(99)), "ms"); rate == lightLoad || rate == heavyLoad {
			figure.AtMost = new(2 * milliseconds(floor.percentile(99)))
		}
	}
	return nil
}
