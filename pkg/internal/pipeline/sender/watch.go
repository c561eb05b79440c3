package sender

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const registryInterval = 250 * time.Millisecond

// followed is the version of the registry whose interventions the core has. Its mutex keeps an older list from replacing a newer.
type followed struct {
	sync.Mutex
	version int64
}

// watch lets pauses, rotations and other changes take effect while no new record comes in.
func (s *session) watch() {
	for reached := time.Now(); wait.For(s.working, registryInterval); {
		s.payloads.Age()
		switch err := s.follow(s.working); {
		case err == nil:
			reached = time.Now()
		case errors.Is(err, registry.ErrLost):
			reached = time.Now()
			s.end(err)
		case time.Since(reached) >= cutOffAfter:
			s.loseRedis()
		}
	}
}

// follow brings the registry up to date, and wakes the loop if it has changed.
func (s *session) follow(ctx context.Context) error {
	if err := s.Registry.Sync(ctx); err != nil {
		return err
	}
	s.followed.Lock()
	defer s.followed.Unlock()
	version := s.Registry.Version()
	if version == s.followed.version {
		return nil
	}
	stored, err := s.Registry.Interventions(ctx)
	if errors.Is(err, registry.ErrInterventionsDamaged) {
		s.Logger.Error("operators must ask again for the retries and give-ups that were not carried out", zap.Error(err))
	} else if err != nil {
		return err
	}
	standing := make([]core.Intervention, len(stored))
	for index, each := range stored {
		standing[index] = core.Intervention{
			Partition: each.Partition, Offset: each.Offset, Endpoint: each.Endpoint, GiveUp: each.GiveUp, Attempts: each.Attempts, At: each.At,
		}
	}
	s.loop.intervene(standing)
	s.followed.version = version
	return nil
}
