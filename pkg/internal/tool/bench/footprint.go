package bench

import (
	"cmp"
	"context"
	"fmt"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// fivefold is a million by default.
func (r *run) fivefold() int { return 5 * r.Events }

// fillBacklog returns when the sender holds that many deliveries for a new, paused endpoint.
func (r *run) fillBacklog(ctx context.Context, installed *installation, name string, size int) (_ *stream, endpointID string, _ error) {
	waiting, id, err := r.register(ctx, installed, workload{name, 1, r.Documents}, `, "status": "paused"`)
	if err == nil {
		err = installed.publish(ctx, waiting.workload, 0, size)
	}
	if err == nil {
		err = installed.awaitPending(ctx, size)
	}
	return waiting, id, err
}

// awaitPending returns when the sender holds that many deliveries.
func (i *installation) awaitPending(ctx context.Context, size int) (err error) {
	for reached, progressed := 0.0, time.Now(); err == nil && reached < float64(size); {
		var pending float64
		pending, err = i.api.Metric(ctx, "waybill_deliveries_pending")
		switch {
		case pending > reached:
			reached, progressed = pending, time.Now()
		case time.Since(progressed) > stallAfter:
			err = fmt.Errorf("only %.0f of %d deliveries reached the sender", reached, size)
		case !wait.For(ctx, sampleInterval):
			err = ctx.Err()
		}
	}
	return err
}

func (r *run) backlog(ctx context.Context, installed *installation) error {
	size := r.fivefold()
	before, err := installed.redisBytes(ctx)
	if err != nil {
		return err
	}
	var inRedis, rate float64
	var takeover time.Duration
	used, err := measureUsage(ctx, func() error {
		r.stage(fmt.Sprintf("publishing %d events for a paused endpoint", size))
		waiting, id, err := r.fillBacklog(ctx, installed, "paused", size)
		if err != nil {
			return err
		}
		if takeover, err = r.takeOver(ctx, installed); err != nil {
			return err
		}
		if inRedis, err = installed.redisBytes(ctx); err != nil {
			return err
		}
		r.stage("draining")
		elapsed, err := waiting.timed(ctx, func(ctx context.Context, _ workload, _, _ int) error { return installed.resume(ctx, id) }, 0, size)
		rate = float64(size) / elapsed.Seconds()
		return err
	})
	r.note(fmt.Sprintf("Redis for each of %d waiting, with dedupe", size), (inRedis-before)/float64(size), "bytes").AtMost = new(150.0)
	r.note("most memory", used.residentBytes/mebibyte, "MiB").AtMost = new(512.0)
	r.note("from a new process's start to its first delivery", takeover.Seconds(), "s")
	r.note("draining", rate, perSecond)
	r.note("draining / first case", rate/r.PipelinePerSecond, "").AtLeast = new(0.5)
	return err
}

// takeOver stops the roles and starts them again. It has an endpoint on every partition, so one shares the backlog's.
func (r *run) takeOver(ctx context.Context, installed *installation) (time.Duration, error) {
	r.stage("handing over")
	admin, err := installed.cluster.Admin()
	if err != nil {
		return 0, err
	}
	defer admin.Close()
	topic := installed.settings.Prefix.Topic(names.Deliveries)
	details, err := admin.ListTopics(ctx, topic)
	if err != nil {
		return 0, err
	}
	count := len(details[topic].Partitions)
	probes, _, err := r.register(ctx, installed, workload{"probe", count, count}, "")
	if err == nil {
		err = installed.stop()
		// A new process would not have the old one's garbage.
		debug.FreeOSMemory()
	}
	if err == nil {
		err = installed.publish(ctx, probes.workload, 0, count)
	}
	if err != nil {
		return 0, err
	}
	return probes.timed(ctx, func(ctx context.Context, _ workload, _, _ int) error { return installed.start(ctx) }, 0, count)
}

func (r *run) dedupe(ctx context.Context, installed *installation) error {
	size, store := r.fivefold(), dedupe.Store{Client: installed.redis, Prefix: installed.settings.Prefix, Window: installed.settings.DedupeWindow}
	before, err := installed.redisBytes(ctx)
	r.stage(fmt.Sprintf("marking %d ids", size))
	var batch []dedupe.Sighting
	for event := 0; event < size && err == nil; event++ {
		batch = append(batch, dedupe.Sighting{PartnerID: "partner", EventID: strconv.Itoa(event)})
		if len(batch) == 1000 || event == size-1 {
			_, err = store.Duplicates(ctx, batch)
			batch = batch[:0]
		}
	}
	if err != nil {
		return err
	}
	after, err := installed.redisBytes(ctx)
	r.note(fmt.Sprintf("Redis for each of %d ids", size), (after-before)/float64(size), "bytes").AtMost = new(50.0)
	return err
}

func (r *run) idle(ctx context.Context, installed *installation) error {
	expected, _, err := r.register(ctx, installed, workload{"partner", r.Endpoints, r.Documents}, "")
	if err == nil {
		_, err = expected.timed(ctx, installed.publish, 0, r.Endpoints)
	}
	if err != nil {
		return err
	}
	r.stage("waiting")
	wait.For(ctx, r.Duration/5)
	before, err := readUsage()
	if err != nil || !wait.For(ctx, r.Duration) {
		return cmp.Or(err, ctx.Err())
	}
	after, err := readUsage()
	r.note("CPU", 100*(after.cpuSeconds-before.cpuSeconds)/r.Duration.Seconds(), "% of a core").AtMost = new(2.0)
	return err
}
