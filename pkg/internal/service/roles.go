package service

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/fanout"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/notifier"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/relay"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/attempt"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
)

const (
	leastRestartPause = 250 * time.Millisecond
	mostRestartPause  = 5 * time.Second
	// provenAfter is how long a restarted role must run before it counts as ready again.
	provenAfter = 2 * time.Second
)

// role runs until its context ends or it fails. It keeps nothing from one run to the next.
type role struct {
	name string
	run  func(context.Context) error
}

func (s *service) roles() (chosen []role, _ error) {
	settings := s.settings
	channels, err := notifier.NewChannels(notifierSettings(settings))
	if err != nil {
		return nil, err
	}
	for _, each := range []role{
		{config.Fanout, fanout.Role{
			Cluster: s.cluster, Registry: s.registry, Metrics: s.metrics, Logger: s.logger.Named(config.Fanout),
			Dedupe: dedupe.Store{Client: s.redis, Prefix: settings.Prefix, Window: settings.DedupeWindow},
			Inputs: settings.Inputs, SchemaRegistry: s.schemaRegistry, KeyWarning: new(sync.Once), FormatWarnings: new(sync.Map),
			Limits: &s.limits, Congestion: s.congestion,
		}.Run},
		{config.Sender, s.runSender},
		{config.Relay, relay.Role{Cluster: s.cluster, Metrics: s.metrics}.Run},
		{config.Notifier, notifier.Role{
			Cluster: s.cluster, Registry: s.registry, Redis: s.redis, Metrics: s.metrics, Logger: s.logger.Named(config.Notifier), Channels: channels, Limits: &s.limits,
		}.Run},
	} {
		if s.runs(each.name) {
			chosen = append(chosen, each)
		}
	}
	return chosen, nil
}

func (s *service) runSender(ctx context.Context) error {
	client := egress.NewClient(s.guard, s.settings.Roots)
	defer client.Close()
	return sender.Role{
		Cluster: s.cluster, Registry: s.registry, Ledger: s.ledger, Metrics: s.metrics, Logger: s.logger.Named(config.Sender),
		Attempts:    &attempt.Maker{Client: client, PlannerID: s.settings.PlannerID},
		MaxInFlight: s.settings.MaxInFlight, MaxInFlightBytes: s.settings.MaxInFlightBytes, MaxWaiting: int64(s.settings.PartnerMaxWaiting),
		CacheBytes: s.settings.CacheBytes, Limits: &s.limits, Congestion: s.congestion,
		Partitions:       func() int32 { return s.deliveries.Load().Partitions },
		CurrentRetention: func() time.Duration { return s.deliveries.Load().Retention() },
		Unreadable:       func(problem error) { s.readiness.set(deliveriesPart, problem) },
	}.Run(ctx)
}

// supervise starts a role again whenever it fails, but not while the servers are unfit:
// joining and leaving its group would only disturb the other processes.
func (s *service) supervise(ctx context.Context, supervised role) {
	failures := s.metrics.RoleFailures.WithLabelValues(supervised.name)
	for pause := leastRestartPause; ; pause = min(2*pause, mostRestartPause) {
		started := time.Now()
		proven := time.AfterFunc(provenAfter, func() { s.readiness.set(supervised.name, nil) })
		err := supervised.run(ctx)
		proven.Stop()
		if ctx.Err() != nil {
			if err != nil && !errors.Is(err, context.Canceled) {
				s.logger.Warn("a role did not stop cleanly", zap.String("role", supervised.name), zap.Error(err))
			}
			return
		}
		s.readiness.set(supervised.name, err)
		failures.Inc()
		s.logger.Error("a role failed, and will start again", zap.String("role", supervised.name), zap.Error(err))
		if time.Since(started) > mostRestartPause {
			pause = leastRestartPause
		}
		for first := true; first || s.readiness.failing(serversPart); first = false {
			if !wait.For(ctx, pause) {
				return
			}
		}
	}
}
