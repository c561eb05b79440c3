// Package service runs a set of roles in one process, with its health checks and metrics.
package service

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/congestion"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
	"github.com/waybill-hq/waybill/pkg/internal/web/api"
	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
)

const (
	shutdownTimeout = 10 * time.Second
	redisDeadline   = 8 * time.Second
)

type service struct {
	settings config.Settings
	logger   *zap.Logger
	metrics  *metrics.Metrics
	cluster  kafka.Cluster
	redis    redis.UniversalClient
	registry *registry.Registry
	ledger   ledger.Store
	guard    *egress.Guard
	// limits is told by every role when a partner reaches one.
	limits limit.Tracker
	// congestion is shared by all that may slow down for the sake of deliveries.
	congestion *congestion.Gauge
	// schemaRegistry is nil if there is none.
	schemaRegistry *confluent.Registry

	// deliveries is nil until the servers have been found fit.
	deliveries atomic.Pointer[topic.State]
	// history is nil until the api role has opened it.
	history atomic.Pointer[api.History]
	// historyTried keeps the log from saying "ready" before /readyz does.
	historyTried sync.WaitGroup
	readiness    readiness
}

// Run serves until ctx ends, and then stops cleanly. It waits for servers that are
// away, and returns an error only for what waiting cannot mend. It closes the listener.
func Run(ctx context.Context, settings config.Settings, listener net.Listener, logger *zap.Logger) error {
	defer listener.Close()
	scheme := "http://"
	if secure := settings.ListenTLS.Server(); secure != nil {
		scheme, listener = "https://", tls.NewListener(listener, secure)
	}
	settings.PublicURL = cmp.Or(settings.PublicURL, scheme+listener.Addr().String())
	s := &service{settings: settings, logger: logger, metrics: metrics.New(), guard: egress.NewGuard(settings.EgressAllow)}
	s.guard.Limits, s.congestion = &s.limits, congestion.NewGauge()
	if settings.Keyring.Empty() && slices.ContainsFunc([]string{config.API, config.Sender, config.Notifier}, s.runs) {
		return errors.New("WAYBILL_ENCRYPTION_KEY is required; make one with `openssl rand -base64 32`")
	}
	stopProfiler, err := startProfiler(settings.PprofListen, logger)
	if err != nil {
		return err
	}
	defer stopProfiler()
	if settings.EgressProxyURL != "" {
		if s.guard.Dialer, err = egress.NewProxy(settings.EgressProxyURL, settings.Roots); err != nil {
			return err
		}
	}
	s.cluster = Cluster(settings, logger)
	s.cluster.OnLoss = func(records int64) { s.metrics.LostRecords.Add(float64(records)) }
	s.redis = ConnectRedis(settings)
	defer s.redis.Close()
	s.redis.AddHook(redisops.Deadline(max(redisDeadline, settings.Redis.ReadTimeout)))
	s.registry = registry.New(s.redis, settings.Prefix, settings.Keyring)
	s.ledger = ledger.Store{Client: s.redis, Prefix: settings.Prefix}
	if settings.SchemaRegistry.URL != "" {
		if s.schemaRegistry, err = confluent.New(settings.SchemaRegistry, settings.Roots); err != nil {
			return err
		}
	}
	roles, err := s.roles()
	if err != nil {
		return err
	}

	s.metrics.ShowReadiness(func() bool { return len(s.readiness.problems()) == 0 })
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(writer http.ResponseWriter, _ *http.Request) { writeHealth(writer, nil) })
	mux.HandleFunc("GET /readyz", func(writer http.ResponseWriter, _ *http.Request) { writeHealth(writer, s.readiness.problems()) })
	requests, scrape := throttle.New(&s.limits, ctx.Done()), promhttp.HandlerFor(s.metrics.Registry, promhttp.HandlerOpts{})
	mux.HandleFunc("GET /metrics", func(writer http.ResponseWriter, request *http.Request) {
		requests.Damp(request, "")
		scrape.ServeHTTP(writer, request)
	})
	if s.runs(config.API) {
		publisher, err := api.NewPublisher(s.cluster)
		if err != nil {
			return err
		}
		defer publisher.Close()
		background, release := s.historyRoles()
		defer release()
		roles = append(roles, background...)
		mux.Handle("/", s.routes(ctx, publisher, requests))
	}
	s.readiness.set(startPart, errors.New("starting"))
	return s.serve(ctx, listener, mux, roles)
}

// serve keeps answering until the roles have stopped, so that a draining process is not taken for a dead one.
func (s *service) serve(ctx context.Context, listener net.Listener, handler http.Handler, roles []role) error {
	// A server that is closed by force leaves its handlers running, and they use what Run closes next.
	var requests sync.RWMutex
	defer func() { requests.Lock() }()
	tracked := http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if requests.TryRLock() {
			defer requests.RUnlock()
			handler.ServeHTTP(writer, request)
		}
	})
	server := &http.Server{
		Handler: tracked, ReadHeaderTimeout: 10 * time.Second, WriteTimeout: 90 * time.Second, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 64 << 10, ErrorLog: zap.NewStdLog(s.logger.Named("http")),
	}
	throttle.LimitConnections(server, throttle.MaxSpareConnections)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	served := make(chan error, 1)
	go func() {
		served <- server.Serve(listener)
		cancel()
	}()
	s.logger.Info("listening", zap.Stringer("address", listener.Addr()), zap.Strings("roles", s.settings.Roles))

	err := s.work(ctx, roles)
	shutdown, cancelShutdown := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancelShutdown()
	if server.Shutdown(shutdown) != nil {
		server.Close()
	}
	if failure := <-served; !errors.Is(failure, http.ErrServerClosed) {
		return failure
	}
	return err
}

func (s *service) work(ctx context.Context, roles []role) error {
	admin, err := s.cluster.Admin()
	if err != nil {
		return err
	}
	defer admin.Close()
	if err := s.start(ctx, admin); err != nil || ctx.Err() != nil {
		return err
	}
	var running sync.WaitGroup
	running.Go(func() { s.watchServers(ctx, admin) })
	running.Go(func() { s.keepSurveying(ctx) })
	running.Go(func() { s.keepSharingLimits(ctx) })
	running.Go(func() { s.congestion.Run(ctx) })
	for _, each := range roles {
		running.Go(func() { s.supervise(ctx, each) })
	}
	s.historyTried.Wait()
	s.readiness.set(startPart, nil)
	s.logger.Info("ready")

	<-ctx.Done()
	s.readiness.set(startPart, errors.New("stopping"))
	s.logger.Info("stopping: requests in flight are finished first")
	running.Wait()
	s.logger.Info("stopped")
	return nil
}

func (s *service) runs(role string) bool { return slices.Contains(s.settings.Roles, role) }
