package api

import (
	"context"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// maxSharingURL bounds the comparing of types, during which all other changes wait.
const maxSharingURL = 64

// urlClaim is what a change of an endpoint asks of the partner's other active endpoints. Two with one URL and
// one type would send each event twice, under two ids, and the receiver could not tell that it is a repeat.
type urlClaim int

// Each claim asks more than the one before.
const (
	noClaim urlClaim = iota
	// standingClaim is a sharedClaim if the endpoint holds its URL now, and otherwise none.
	standingClaim
	// sharedClaim lets others have the URL if they have no type in common with this one.
	sharedClaim
	// soleClaim lets no other have the URL.
	soleClaim
)

// claimOf lets only an endpoint that sharesURL join others. One that has its URL already can stay among them, through any route.
func claimOf(before, after *registry.Endpoint, sharesURL bool) urlClaim {
	moved := after.URL.URL != before.URL.URL
	switch {
	case moved && !sharesURL:
		return soleClaim
	case moved, after.Activation != before.Activation:
		return sharedClaim
	case after.Status == policy.Active && !slices.Equal(after.Types, before.Types):
		return standingClaim
	}
	return noClaim
}

func (a *API) checkClaim(ctx context.Context, endpoint *registry.Endpoint, claim urlClaim) error {
	if claim == noClaim || endpoint.Poll {
		return nil
	}
	holders, err := a.holdersOfURL(ctx, endpoint)
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(slices.Clone(holders), func(holder *registry.Target) bool { return holder.ID == endpoint.ID })
	switch {
	case len(others) == 0, claim == standingClaim && len(others) == len(holders):
		return nil
	case claim == soleClaim:
		return conflict("url: the endpoint %s has it already", others[0].ID)
	case len(others) >= maxSharingURL:
		return conflict("url: %d endpoints have it already, which is the limit", maxSharingURL)
	}
	types := a.Registry.WithIncluded(endpoint.Types)
	for _, other := range others {
		if common := filter.Overlap(types, a.Registry.WithIncluded(other.Types)); common != "" {
			return conflict("url: the endpoint %s has it already, and both would get %s", other.ID, common)
		}
	}
	return nil
}

// holdersOfURL lists, by id, the stored endpoints that send to this one's URL or wait for its approval. It may be among them itself.
// It asks Redis once for each partition, since all other changes wait meanwhile, and a thousand stopped endpoints can share a URL.
func (a *API) holdersOfURL(ctx context.Context, endpoint *registry.Endpoint) (holders []*registry.Target, _ error) {
	active := map[int32][]ids.Endpoint{}
	for _, each := range a.Registry.TargetsOf(endpoint.PartnerID) {
		switch {
		case each.URL.URL != endpoint.URL.URL:
		case each.Status == policy.PendingApproval && each.Pending != nil:
			holders = append(holders, each)
		case each.Status == policy.Active:
			active[each.Partition] = append(active[each.Partition], each.ID)
		}
	}
	for partition, endpoints := range active {
		healths, err := a.Ledger.Healths(ctx, partition, endpoints)
		if err != nil {
			return nil, err
		}
		for index, id := range endpoints {
			target := a.Registry.Target(id)
			// One that is paused for failing comes back by itself.
			if status, _ := healths[index].Status(target.Settings()); status == policy.Active || status == policy.Paused {
				holders = append(holders, target)
			}
		}
	}
	slices.SortFunc(holders, func(first, second *registry.Target) int { return first.ID.Compare(second.ID) })
	return holders, nil
}
