package sender

import (
	"context"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
)

// ceilingInterval is how long a partner can be beyond its max_waiting before the sender knows.
const ceilingInterval = time.Second

// keepCeilings holds partners to their max_waiting, as core's ceiling.go describes. While no partner is large, it asks nothing of Redis.
func (s *session) keepCeilings() {
	warning := rate.Sometimes{Interval: time.Minute}
	for told := false; wait.For(s.working, ceilingInterval); {
		loads := s.loop.loads()
		if len(loads) == 0 && !told {
			continue
		}
		told = len(loads) > 0
		elsewhere, err := s.exchangeLoads(loads)
		if err != nil && s.working.Err() == nil {
			warning.Do(func() { s.Logger.Warn("max_waiting counts only what waits in this process", zap.Error(err)) })
		}
		for _, load := range loads {
			s.loop.setCeiling(load.Ceiling(elsewhere[load.PartnerID]))
		}
	}
}

// exchangeLoads returns, by partner, the backlogs in the partitions of other processes.
func (s *session) exchangeLoads(loads []core.Load) (map[string][]int, error) {
	own := map[int32][]ledger.Load{}
	// If these have changed since the loads were taken, the core ignores the ceilings.
	for _, number := range s.loop.partitions() {
		own[number] = nil
	}
	for _, load := range loads {
		for number, backlogs := range load.Backlogs {
			own[number] = append(own[number], ledger.Load{PartnerID: load.PartnerID, Backlogs: backlogs})
		}
	}
	ctx, cancel := context.WithTimeout(s.working, ceilingInterval)
	defer cancel()
	others, err := s.Ledger.ExchangeLoads(ctx, own, s.Partitions())
	elsewhere := map[string][]int{}
	for _, each := range others {
		elsewhere[each.PartnerID] = append(elsewhere[each.PartnerID], each.Backlogs...)
	}
	return elsewhere, err
}
