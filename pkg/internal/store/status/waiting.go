package status

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

type backlog struct {
	ledger.Backlog
	endpoint  ids.Endpoint
	partition int32
}

// ErrNoRegistry comes with whatever the ledgers still have.
var ErrNoRegistry = errors.New("it has no registry under this prefix: the service has never run, or Redis has lost its data; run `waybill doctor`")

// Waiting reads the given number of ledgers and any more that the registry names, so it needs no answer from Kafka.
func (s Source) Waiting(ctx context.Context, partitions int32) (waiting apitypes.Waiting, _ error) {
	errRegistry := s.Registry.Sync(ctx)
	if errors.Is(errRegistry, registry.ErrLost) {
		errRegistry = ErrNoRegistry
	} else if errRegistry != nil {
		return waiting, errRegistry
	}
	for _, target := range s.Registry.Targets() {
		partitions = max(partitions, target.Partition+1)
	}
	var all []backlog
	for partition := range partitions {
		backlogs, errBacklogs := s.Ledger.Backlogs(ctx, partition)
		stalls, errStalls := s.Ledger.Stalls(ctx, partition)
		if err := cmp.Or(errBacklogs, errStalls); err != nil {
			return apitypes.Waiting{}, err
		}
		waiting.Stalled = addStalls(waiting.Stalled, stalls)
		for endpoint, each := range backlogs {
			all, waiting.Deliveries = append(all, backlog{each, endpoint, partition}), waiting.Deliveries+each.Deliveries
		}
	}
	waiting.Endpoints = len(all)
	now := time.Now()
	var errLargest, errOldest error
	waiting.Largest, errLargest = s.top(ctx, all, now, func(each backlog) int64 { return -each.Deliveries })
	waiting.Oldest, errOldest = s.top(ctx, all, now, func(each backlog) int64 { return each.Oldest })
	return waiting, cmp.Or(errRegistry, errLargest, errOldest)
}

func addStalls(summaries []apitypes.StallSummary, stalls []ledger.Stall) []apitypes.StallSummary {
	for _, stall := range stalls {
		index := slices.IndexFunc(summaries, func(each apitypes.StallSummary) bool { return each.Cause == stall.Cause })
		if index < 0 {
			index, summaries = len(summaries), append(summaries, apitypes.StallSummary{Cause: stall.Cause})
		}
		summaries[index].Endpoints++
		summaries[index].Seconds = max(summaries[index].Seconds, secondsSince(stall.Since, time.Now()))
	}
	return summaries
}

func (s Source) top(ctx context.Context, all []backlog, now time.Time, rank func(backlog) int64) (shown []apitypes.EndpointBacklog, _ error) {
	slices.SortFunc(all, func(first, second backlog) int {
		return cmp.Or(cmp.Compare(rank(first), rank(second)), first.endpoint.Compare(second.endpoint))
	})
	for _, each := range all[:min(len(all), cmp.Or(s.Top, DefaultTop))] {
		health, err := s.Ledger.Health(ctx, each.partition, each.endpoint)
		if err != nil {
			return nil, err
		}
		view := apitypes.EndpointBacklog{
			EndpointID: each.endpoint.String(), Status: "unknown", BreakerOpen: health.Down,
			Deliveries: each.Deliveries, Tried: each.Tried, OldestSeconds: secondsSince(time.UnixMilli(each.Oldest), now),
		}
		if target := s.Registry.Target(each.endpoint); target != nil {
			view.PartnerID = target.PartnerID
			view.Status, view.StatusReason = s.statusOf(target, health)
		}
		shown = append(shown, view)
	}
	return shown, nil
}

// statusOf uses only what is stored in the clear.
func (s Source) statusOf(target *registry.Target, health delivery.Health) (status, reason string) {
	_, rules, err := s.Registry.Terms(target.Endpoint)
	switch {
	case target.Deleted:
		return "deleted", ""
	case err != nil || target.Status == "":
		return "unreadable", ""
	}
	combined, reason := health.Status(delivery.Settings{Policy: &rules, Status: target.Status, Activation: target.Activation})
	return string(combined), reason
}
