package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const (
	hangingEndpoints = 20
	// hangingLoad is the events a second for all the endpoints that hang.
	hangingLoad = 200
	// These are how much a neighbour may add to twice the p99 without it: by an everyday trouble, and by the worst that it can do.
	troubleAllowance, hogAllowance = 10 * time.Millisecond, 20 * time.Millisecond
	// mostMemory is in MiB. It leaves room in the 1 GiB of the manifests in deploy.
	mostMemory = 768.0

	// These choose, in Options.Loads, what is no single hog.
	everydayLoads, allAtOnce = "everyday", "together"
)

// LoadNames lists what Options.Loads may have.
func LoadNames() []string {
	listed := []string{everydayLoads}
	for _, each := range hogs {
		listed = append(listed, each.name)
	}
	return append(listed, allAtOnce)
}

func (r *run) chosen(load string) bool { return len(r.Loads) == 0 || slices.Contains(r.Loads, load) }

// neighbours measures healthy partners beside others. Each hog gets an installation of its own, so that none inherits another's backlog.
func (r *run) neighbours(ctx context.Context, installed *installation) error {
	r.stage("alone")
	alone, err := r.pipelineLatency(ctx, installed, "alone", lightLoad, nil)
	if err == nil && r.chosen(everydayLoads) {
		err = r.besideEverydayTroubles(ctx, installed)
	}
	if err = errors.Join(err, installed.stop()); err != nil {
		return err
	}
	r.note("p99 of healthy partners, alone", milliseconds(alone.percentile(99)), "ms")
	bound := milliseconds(2*alone.percentile(99) + hogAllowance)
	gateway, err := startGateway(&r.settings)
	if err != nil {
		return err
	}
	defer gateway.close()
	for _, each := range hogs {
		if r.chosen(each.name) {
			err = errors.Join(err, r.besideHogs(ctx, gateway, each.description, bound, each))
		}
	}
	if err == nil && r.chosen(allAtOnce) {
		err = r.besideHogs(ctx, gateway, "all of these at once", bound, hogs...)
	}
	return err
}

// besideHogs starts the hogs together with the timed events, so that their first burst is measured too.
func (r *run) besideHogs(ctx context.Context, gateway *gateway, description string, bound float64, chosen ...hog) error {
	r.stage("beside " + description)
	r.partners.forget()
	debug.FreeOSMemory()
	// Some hogs have thousands of dead letters, each with a warning.
	defer func(usual *zap.Logger) { r.logger = usual }(r.logger)
	r.logger = r.logger.WithOptions(zap.IncreaseLevel(max(zap.ErrorLevel, r.logger.Level())))
	return r.withInstallation(ctx, func(_ *run, ctx context.Context, installed *installation) error {
		var running []*hogRun
		for _, each := range chosen {
			prepared := &hogRun{run: r, installed: installed, gateway: gateway, name: each.name}
			defer prepared.release()
			if err := prepared.prepare(ctx, each); err != nil {
				return fmt.Errorf("preparing %s: %w", each.description, err)
			}
			running = append(running, prepared)
		}
		// What the preparations left behind must not count.
		debug.FreeOSMemory()
		var times latencies
		used, err := measureUsage(ctx, func() (err error) {
			times, err = r.pipelineLatency(ctx, installed, "healthy", lightLoad, func(ctx context.Context) error {
				wait.For(ctx, r.Duration/5)
				group, ctx := errgroup.WithContext(ctx)
				for _, each := range running {
					group.Go(func() error { return each.press(ctx) })
				}
				return group.Wait()
			})
			return err
		})
		if err != nil {
			return err
		}
		r.note("p99 beside "+description, milliseconds(times.percentile(99)), "ms").AtMost = &bound
		r.note("  p50", milliseconds(times.percentile(50)), "ms")
		r.note("  most memory", used.residentBytes/mebibyte, "MiB").AtMost = new(mostMemory)
		for _, each := range running {
			each.report()
		}
		return nil
	})
}

func (r *run) besideEverydayTroubles(ctx context.Context, installed *installation) error {
	for _, rate := range []int{lightLoad, heavyLoad} {
		at := fmt.Sprintf("p99 at %d a second", rate)
		r.stage(fmt.Sprintf("%d events a second", rate))
		alone, err := r.pipelineLatency(ctx, installed, fmt.Sprint("alone-at", rate), rate, nil)
		if err != nil {
			return err
		}
		hanging, err := r.besideHanging(ctx, installed, rate)
		if err != nil {
			return err
		}
		draining, drainRate, err := r.besideDraining(ctx, installed, rate)
		if err != nil {
			return err
		}
		bound := new(milliseconds(2*alone.percentile(99) + troubleAllowance))
		r.note(at+", alone", milliseconds(alone.percentile(99)), "ms")
		r.note(fmt.Sprintf("%s, beside %d endpoints that hang", at, hangingEndpoints), milliseconds(hanging.percentile(99)), "ms").AtMost = bound
		r.note(at+", beside a draining backlog", milliseconds(draining.percentile(99)), "ms").AtMost = bound
		r.note("that backlog's rate meanwhile", drainRate, perSecond)
	}
	return nil
}

func (r *run) besideHanging(ctx context.Context, installed *installation, rate int) (latencies, error) {
	hanging, _, err := r.register(ctx, installed, workload{fmt.Sprint("hanging", rate), hangingEndpoints, max(r.Documents, hangingEndpoints)}, "")
	if err != nil {
		return nil, err
	}
	hanging.delay, hanging.released = time.Hour, make(chan struct{})
	defer close(hanging.released)
	return r.pipelineLatency(ctx, installed, fmt.Sprint("by-hanging", rate), rate, func(ctx context.Context) error {
		return installed.paced(ctx, names.Events, hanging.workload, hangingLoad, make([]time.Time, int(2*hangingLoad*r.Duration.Seconds())+1))
	})
}

// besideDraining makes a backlog that outlasts the measurement at one and a half times the first case's rate.
func (r *run) besideDraining(ctx context.Context, installed *installation, rate int) (_ latencies, drainRate float64, _ error) {
	size := int(1.8*r.PipelinePerSecond*r.Duration.Seconds()) + 1
	waiting, id, err := r.fillBacklog(ctx, installed, fmt.Sprint("draining", rate), size)
	if err != nil {
		return nil, 0, err
	}
	var resumed time.Time
	times, err := r.pipelineLatency(ctx, installed, fmt.Sprint("by-draining", rate), rate, func(ctx context.Context) error {
		resumed = time.Now()
		return installed.resume(ctx, id)
	})
	drained, _ := waiting.state()
	drainRate = float64(drained) / time.Since(resumed).Seconds()
	if err == nil {
		err = installed.resume(ctx, id)
	}
	if err == nil {
		err = waiting.await(ctx, size)
	}
	return times, drainRate, err
}
