package bench

import (
	"context"
	"fmt"
	"runtime/pprof"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	perSecond = "a second"

	slowAnswer   = 100 * time.Millisecond
	slowInFlight = 64
)

// warming is how many events go first, untimed.
func (r *run) warming() int { return r.Events/5 + 1 }

// twentieth is 10,000 by default.
func (r *run) twentieth() int { return r.Events/20 + min(r.Events%20, 1) }

func (r *run) throughput(ctx context.Context, installed *installation) error {
	r.BodyBytes = len(appendBody(nil, r.Events))
	load := workload{"partner", r.Endpoints, r.Documents}
	if _, _, err := r.register(ctx, installed, load, ""); err != nil {
		return err
	}
	r.stage("running the bare loop")
	bare := r.bareLoop()
	bareUsage, err := measureUsage(ctx, func() (err error) {
		r.BarePerSecond, err = r.partners.expect(load).rate(ctx, bare.send, r.warming(), r.Events)
		return err
	})
	bare.client.CloseIdleConnections()
	if err != nil {
		return err
	}
	if r.Profile != nil {
		if err := pprof.StartCPUProfile(r.Profile); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	var used usage
	r.PipelinePerSecond, used, err = r.pipelineRate(ctx, installed, r.partners.expect(load), r.Events)
	if err != nil {
		return err
	}
	r.Ratio, r.firstPeak = r.PipelinePerSecond/r.BarePerSecond, used.residentBytes
	sent := float64(r.warming() + r.Events)
	r.note("bare loop", r.BarePerSecond, perSecond)
	r.note("pipeline", r.PipelinePerSecond, perSecond)
	r.note("pipeline / bare loop", r.Ratio, "").AtLeast = new(0.5)
	r.note("CPU for a request, bare loop and receiver", 1e6*bareUsage.cpuSeconds/sent, "µs")
	r.note("CPU for a delivery, with publisher and receiver", 1e6*used.cpuSeconds/sent, "µs")
	r.note("most memory", used.residentBytes/mebibyte, "MiB")
	return r.noteDisk(ctx, installed, sent)
}

func (r *run) pipelineRate(ctx context.Context, installed *installation, expected *stream, events int) (rate float64, _ usage, _ error) {
	r.stage("running the pipeline")
	used, err := measureUsage(ctx, func() (err error) {
		rate, err = expected.rate(ctx, installed.publish, r.warming(), events)
		return err
	})
	return rate, used, err
}

func (r *run) manyEndpoints(ctx context.Context, installed *installation) error {
	endpoints := min(r.twentieth(), 100_000)
	return r.compareWithFirst(ctx, installed, workload{"partner", endpoints, max(endpoints, r.Documents)}, r.Events)
}

func (r *run) manyEvents(ctx context.Context, installed *installation) error {
	return r.compareWithFirst(ctx, installed, workload{"partner", r.Endpoints, r.Documents}, 10*r.Events)
}

func (r *run) compareWithFirst(ctx context.Context, installed *installation, load workload, events int) error {
	expected, _, err := r.register(ctx, installed, load, "")
	if err != nil {
		return err
	}
	rate, used, err := r.pipelineRate(ctx, installed, expected, events)
	r.note(fmt.Sprintf("%d events for %d endpoints", events, load.endpoints), rate, perSecond)
	r.note("rate / first case", rate/r.PipelinePerSecond, "").AtLeast = new(0.8)
	if r.firstPeak > 0 {
		r.note("most memory / first case", used.residentBytes/r.firstPeak, "").AtMost = new(2.0)
	}
	return err
}

func (r *run) slowEndpoint(ctx context.Context, installed *installation) error {
	expected, _, err := r.register(ctx, installed, workload{"slow", 1, r.Documents}, fmt.Sprintf(`, "max_in_flight": %d`, slowInFlight))
	if err != nil {
		return err
	}
	expected.delay = slowAnswer
	r.stage("running the pipeline")
	limit := slowInFlight / slowAnswer.Seconds()
	rate, err := expected.rate(ctx, installed.publish, 4*slowInFlight, int(limit*r.Duration.Seconds()))
	r.note(fmt.Sprintf("one endpoint that answers in %s", slowAnswer), rate, perSecond)
	r.note("rate / (max_in_flight / answer time)", rate/limit, "").AtLeast = new(0.9)
	return err
}

// oneDocument shows the cost of order: each step waits for its POST, its outcome in Kafka, and its ledger write.
func (r *run) oneDocument(ctx context.Context, installed *installation) error {
	load, steps := workload{"single", 1, 1}, r.twentieth()
	if _, _, err := r.register(ctx, installed, load, ""); err != nil {
		return err
	}
	r.stage("timing single writes")
	producer, err := installed.cluster.Producer()
	if err != nil {
		return err
	}
	defer producer.Close()
	bare, prefix := r.bareLoop(), installed.settings.Prefix
	defer bare.client.CloseIdleConnections()
	for _, single := range []struct {
		name string
		do   func(step int) error
	}{
		{"one POST", func(step int) error { return bare.post(ctx, load, step) }},
		// The outcome is for an endpoint that no one has.
		{"one Kafka write", func(int) error { return producer.Write(ctx, []*kgo.Record{(&record.Outcome{}).Record(prefix)}) }},
		{"one Redis write", func(step int) error { return installed.redis.Set(ctx, prefix.Key("bench", "step"), step, 0).Err() }},
	} {
		started := time.Now()
		for step := range steps {
			if err := single.do(step); err != nil {
				return err
			}
		}
		r.note(single.name, milliseconds(time.Since(started))/float64(steps), "ms")
	}
	r.stage("running the pipeline")
	rate, err := r.partners.expect(load).rate(ctx, installed.publish, steps/5+1, steps)
	r.note(fmt.Sprintf("one of %d steps of one document", steps), 1000/rate, "ms")
	return err
}
