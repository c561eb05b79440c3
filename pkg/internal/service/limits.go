package service

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/limits"
)

const shareLimitsInterval = time.Second

func (s *service) sharedLimits() limits.Store {
	return limits.Store{Client: s.redis, Prefix: s.settings.Prefix}
}

// keepSharingLimits copies this process's hits to Redis, where `waybill status` and the other processes find them.
// Each write has all that still count, so it makes up for one that failed.
func (s *service) keepSharingLimits(ctx context.Context) {
	for failing := false; wait.For(ctx, shareLimitsInterval); {
		err := s.sharedLimits().Add(ctx, s.limits.Recent())
		if err != nil && !failing && ctx.Err() == nil {
			s.logger.Warn("the status and the metrics may miss partners that are at a limit", zap.Error(err))
		}
		failing = err != nil
	}
}
