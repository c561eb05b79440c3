package service

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
)

const (
	checkInterval = 2 * time.Second
	checkTimeout  = 5 * time.Second
)

// start waits until Kafka and Redis are fit to use. Missing topics are an error, because only a person can mend that.
func (s *service) start(ctx context.Context, admin *kadm.Client) error {
	for {
		err := s.checkServers(ctx, admin, s.prepare)
		if err == nil || errors.Is(err, topic.ErrUnfit) || errors.Is(err, topic.ErrBadInput) {
			return err
		}
		if !wait.For(ctx, checkInterval/4) {
			return nil
		}
	}
}

func (s *service) watchServers(ctx context.Context, admin *kadm.Client) {
	for wait.For(ctx, checkInterval) {
		_ = s.checkServers(ctx, admin, func(ctx context.Context, _ *kadm.Client, deliveries topic.State) error {
			return s.registry.Install(ctx, deliveries.Home(), true)
		}) // The readiness has the result.
	}
}

func (s *service) checkServers(ctx context.Context, admin *kadm.Client, checkRedis func(context.Context, *kadm.Client, topic.State) error) error {
	limited, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	deliveries, err := topic.Check(limited, admin, s.settings.Prefix)
	if err == nil {
		err = checkRedis(limited, admin, deliveries)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if err == nil {
		s.deliveries.Store(&deliveries)
	}
	if changed := s.readiness.set(serversPart, err); changed && err != nil {
		s.logger.Error("not ready", zap.Error(err))
	} else if changed {
		s.logger.Info("Kafka and Redis are usable again")
	}
	return err
}

// prepare checks Redis against Kafka, and makes the changes that the settings ask for.
func (s *service) prepare(ctx context.Context, admin *kadm.Client, deliveries topic.State) error {
	if s.runs(config.Fanout) {
		err := topic.CheckInputs(ctx, admin, s.settings.Prefix, s.settings.Inputs.Topics())
		if errors.Is(err, topic.ErrMissingInputs) {
			// At the very first start, that is a mistake in the file. Later, fan-out reports the topics and reads the others.
			if lost := s.registry.Sync(ctx); !errors.Is(lost, registry.ErrLost) {
				err = lost
			}
		}
		if err != nil {
			return err
		}
	}
	ends, err := admin.ListEndOffsets(ctx, s.settings.Prefix.Topic(names.Deliveries), s.settings.Prefix.Topic(names.Outcomes))
	if kafka.Partial(err) != nil {
		return fmt.Errorf("reading Kafka's offsets: %w", err)
	}
	// While a partition cannot be asked, only an installation that Redis knows of may start.
	hasRun := err != nil || ends.Error() != nil
	ends.Each(func(end kadm.ListedOffset) { hasRun = hasRun || end.Offset > 0 })
	if err := s.registry.Install(ctx, deliveries.Home(), hasRun); err != nil {
		return err
	}
	for _, damage := range s.registry.Damage() {
		s.logger.Error("an object in the registry cannot be read", zap.Error(damage))
	}
	if !s.runs(config.API) {
		return nil
	}
	resealed, err := s.registry.Reseal(ctx)
	if resealed > 0 {
		s.logger.Info("encrypted endpoints again with the newest key", zap.Int("endpoints", resealed))
	}
	return errors.Join(err, s.registry.AddEventTypes(ctx, s.settings.EventTypes))
}
