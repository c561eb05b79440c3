// Package notifier tells people what the alerts topic says: partners by email
// and SMS, and supervisors by email and a webhook.
//
// Each channel has a reader, which moves alerts from Kafka to an outbox in Redis, and a courier,
// which sends from there. Only couriers wait for a channel's server, so a server that
// is away holds up no rebalance, and a recipient who is refused holds up nobody else.
// Partners take turns at each courier, and each has a bounded part of the outbox.
package notifier

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// Role is the notifier role.
type Role struct {
	Cluster  kafka.Cluster
	Registry *registry.Registry
	Redis    redis.UniversalClient
	Metrics  *metrics.Metrics
	Logger   *zap.Logger
	Channels *Channels
	// Limits is told when a partner reaches one. It may be nil.
	Limits *limit.Tracker
}

// session is one channel at work. Its reader and its courier share it and change none of it.
type session struct {
	Role
	channel
	outbox outbox
	log    *zap.Logger
	// arrived wakes the courier when the reader has added to the outbox.
	arrived chan struct{}
	// dropWarning keeps a partner from flooding the log.
	dropWarning *rate.Sometimes
}

// Run works until ctx ends, or Kafka or Redis fails. A channel's own failures never end it.
func (r Role) Run(ctx context.Context) error {
	workers, running := errgroup.WithContext(ctx)
	for _, each := range r.Channels.configured {
		current := &session{
			Role: r, channel: each, outbox: outbox{client: r.Redis, prefix: r.Cluster.Prefix, medium: each.medium},
			log: r.Logger.With(zap.String("channel", string(each.medium))), arrived: make(chan struct{}, 1),
			dropWarning: &rate.Sometimes{Interval: time.Minute},
		}
		// A series that starts at zero lets a rule see its first increase.
		for _, known := range results {
			current.counter(known)
		}
		workers.Go(func() error { return current.read(running) })
		workers.Go(func() error { return current.dispatch(running) })
	}
	<-running.Done()
	if err := workers.Wait(); ctx.Err() == nil {
		return err
	}
	return nil
}

func (s *session) counter(of result) prometheus.Counter {
	return s.Metrics.Notifications.WithLabelValues(string(s.medium), string(of))
}
