package service

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/replay"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/budget"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/signin"
	"github.com/waybill-hq/waybill/pkg/internal/store/status"
	"github.com/waybill-hq/waybill/pkg/internal/web/api"
	"github.com/waybill-hq/waybill/pkg/internal/web/console"
	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
)

const (
	// historyCacheBytes holds the neighbours of the payloads that pages and replays read from Kafka.
	historyCacheBytes = 32 << 20
	// overviewBacklogs is how many of the largest and of the oldest backlogs the overview knows.
	overviewBacklogs = 25
	// storePart keeps the process from being ready before its history is open.
	storePart = "store"
)

// routes are what the api role serves: the pages, and the API behind them.
func (s *service) routes(ctx context.Context, publisher *api.Publisher, requests *throttle.Throttle) http.Handler {
	if s.settings.OperatorKey == "" {
		s.logger.Warn("WAYBILL_OPERATOR_KEY is not set, so only keys that were made earlier can use the API")
	}
	signIns := signin.Store{Client: s.redis, Prefix: s.settings.Prefix, Keyring: s.settings.Keyring}
	var readings status.Cache
	routes := &api.API{
		SignIns: signIns, PublicURL: s.settings.PublicURL, Limits: &s.limits, Throttle: requests, Budgets: s.newBudgets(),
		Status: func(ctx context.Context) apitypes.Snapshot {
			return readings.Read(ctx, status.Source{Cluster: s.cluster, Ledger: s.ledger, Registry: s.registry, Top: overviewBacklogs})
		},
		Registry: s.registry, Ledger: s.ledger, Publisher: publisher, Guard: s.guard,
		Logger: s.logger.Named(config.API), OperatorKey: s.settings.OperatorKey,
		History: s.history.Load, Stopping: ctx.Done(), Keyring: s.settings.Keyring, RateLimit: s.settings.APIRateLimit, PlannerID: s.settings.PlannerID,
		Partitions: func() int32 {
			if deliveries := s.deliveries.Load(); deliveries != nil {
				return deliveries.Partitions
			}
			return 0
		},
	}
	return console.Console{API: routes.Handler(), SignIns: signIns, PublicURL: s.settings.PublicURL, Logger: s.logger.Named("console"), Throttle: requests}.Handler()
}

func (s *service) newBudgets() *budget.Store {
	return &budget.Store{Client: s.redis, Prefix: s.settings.Prefix, Registry: s.registry, Limits: &s.limits}
}

// historyRoles are the api role's work in the background. Whichever runs first opens the
// history. It stays open across their restarts, until release is called after the last request.
func (s *service) historyRoles() (_ []role, release func()) {
	var opening sync.Mutex
	closeHistory := func() {}
	s.readiness.set(storePart, errors.New("not open yet"))
	s.historyTried.Add(1)
	tried := sync.OnceFunc(s.historyTried.Done)
	with := func(run func(context.Context, *api.History) error) func(context.Context) error {
		return func(ctx context.Context) (err error) {
			opening.Lock()
			if s.history.Load() == nil {
				if closeOpened, failure := s.openHistory(); failure != nil {
					err = fmt.Errorf("opening the history in WAYBILL_DATA_DIR: %w", failure)
				} else {
					closeHistory = closeOpened
					s.readiness.set(storePart, nil)
				}
			}
			tried()
			opening.Unlock()
			if err != nil {
				return err
			}
			return run(ctx, s.history.Load())
		}
	}
	return []role{
		{"history", with(func(ctx context.Context, past *api.History) error { return past.Run(ctx) })},
		{"replay", with(func(ctx context.Context, past *api.History) error { return past.Replays.Run(ctx) })},
	}, func() { closeHistory() }
}

func (s *service) openHistory() (release func(), _ error) {
	logger := s.logger.Named("history")
	admin, err := s.cluster.Admin()
	if err != nil {
		return nil, err
	}
	payloads, err := payload.NewStore(s.cluster, historyCacheBytes, s.metrics.PayloadFetches)
	if err != nil {
		admin.Close()
		return nil, err
	}
	store, err := history.Open(s.settings.DataDirectory, s.deliveries.Load().Home().String(), logger)
	if err != nil {
		admin.Close()
		payloads.Close()
		return nil, err
	}
	feeder := &history.Feeder{Store: store, Cluster: s.cluster, Admin: admin, Lag: s.metrics.HistoryLag}
	replays := replay.New(s.redis, s.registry, feeder, payloads)
	replays.Inputs, replays.SchemaRegistry = s.settings.Inputs, s.schemaRegistry
	replays.Budgets, replays.Logger, replays.Congestion = s.newBudgets(), s.logger.Named("replay"), s.congestion
	s.history.Store(&api.History{Feeder: feeder, Replays: replays})
	return func() {
		replays.Close()
		payloads.Close()
		admin.Close()
		if err := store.Close(); err != nil {
			logger.Warn("could not close the history; the next start reads more of Kafka again", zap.Error(err))
		}
	}, nil
}
