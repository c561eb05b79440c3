package api

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	maxAttention = 10
	// lateAfter is how long a delivery may wait before its endpoint needs attention for that alone.
	lateAfter = time.Minute
	// healthBatch keeps one command from holding Redis for long.
	healthBatch = 1000
)

// troubles has the worst first.
var troubles = []string{"unreadable", "suspended", "disabled", "down", "failing", "backlog"}

func (a *API) needingAttention(ctx context.Context, waiting apitypes.Waiting) (result apitypes.AttentionList, _ error) {
	backlogs := map[ids.Endpoint]*apitypes.EndpointBacklog{}
	for _, each := range slices.Concat(waiting.Largest, waiting.Oldest) {
		if id, err := ids.ParseEndpoint(each.EndpointID); err == nil {
			backlogs[id] = &each
		}
	}
	byPartition := map[int32][]*registry.Target{}
	for _, target := range a.Registry.Targets() {
		byPartition[target.Partition] = append(byPartition[target.Partition], target)
		if target.Pending != nil {
			result.AwaitingApproval++
		}
	}
	for partition, targets := range byPartition {
		for batch := range slices.Chunk(targets, healthBatch) {
			endpoints := make([]ids.Endpoint, len(batch))
			for index, target := range batch {
				endpoints[index] = target.ID
			}
			healths, err := a.Ledger.Healths(ctx, partition, endpoints)
			if err != nil {
				return result, err
			}
			for index, target := range batch {
				if view, troubled := judgeEndpoint(target, healths[index], backlogs[target.ID]); troubled {
					result.Endpoints = append(result.Endpoints, view)
				}
			}
		}
	}
	slices.SortFunc(result.Endpoints, worstFirst)
	result.Total = len(result.Endpoints)
	result.Endpoints = result.Endpoints[:min(result.Total, maxAttention)]
	return result, nil
}

func worstFirst(first, second apitypes.AttentionView) int {
	return cmp.Or(
		cmp.Compare(slices.Index(troubles, first.Trouble), slices.Index(troubles, second.Trouble)),
		first.Since.Compare(second.Since.Time),
		cmp.Compare(first.EndpointID, second.EndpointID),
	)
}

// judgeEndpoint passes over an endpoint that someone stopped on purpose, unless deliveries pile up there.
func judgeEndpoint(target *registry.Target, health delivery.Health, backlog *apitypes.EndpointBacklog) (view apitypes.AttentionView, troubled bool) {
	current, reason := health.Status(target.Settings())
	view.Since = timeOrNull(health.FailingSince)
	switch sending := target.Status == policy.Active; {
	case target.Problem != nil:
		view.Trouble = "unreadable"
	case current == policy.Suspended, current == policy.Disabled && reason != "manual":
		view.Trouble = string(current)
	case sending && health.Down:
		view.Trouble = "down"
	case sending && health.FailingSince != 0:
		view.Trouble = "failing"
	case backlog != nil && backlog.OldestSeconds >= lateAfter.Seconds():
		view.Trouble, view.Since.Time = "backlog", now().Add(-time.Duration(backlog.OldestSeconds)*time.Second)
	default:
		return view, false
	}
	view.EndpointID, view.EndpointURL, view.PartnerID, view.Status = target.ID.String(), apitypes.NullString(target.URL.URL.Reveal()), target.PartnerID, current
	if backlog != nil {
		view.Waiting = &backlog.Deliveries
	}
	return view, true
}
