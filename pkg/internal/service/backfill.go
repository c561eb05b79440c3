package service

import (
	"github.com/waybill-hq/waybill/pkg/internal/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/replay"
)

// shareInputs lets backfills read records as fan-out does.
func (s *service) shareInputs(replays *replay.Service) {
	if replays.Inputs = s.settings.Inputs; s.settings.SchemaRegistryURL != "" {
		replays.SchemaRegistry, _ = confluent.New(s.settings.SchemaRegistryURL, s.settings.Roots) // The settings have been checked.
	}
}
