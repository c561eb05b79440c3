package service

import (
	"github.com/waybill-hq/waybill/pkg/internal/api"
	"github.com/waybill-hq/waybill/pkg/internal/config"
)

func (s *service) api(publisher *api.Publisher) *api.API {
	if s.settings.OperatorKey == "" {
		s.logger.Warn("WAYBILL_OPERATOR_KEY is not set, so only keys that were made earlier can use the API")
	}
	return &api.API{
		Registry: s.registry, Ledger: s.ledger, Publisher: publisher, Guard: s.guard,
		Logger: s.logger.Named(config.API), OperatorKey: s.settings.OperatorKey,
		Partitions: func() int32 {
			if deliveries := s.deliveries.Load(); deliveries != nil {
				return deliveries.Partitions
			}
			return 0
		},
	}
}
