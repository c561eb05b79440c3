package api

import (
	"context"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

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
	if claim == standingClaim {
		if holds, err := a.holdsURL(ctx, a.Registry.Target(endpoint.ID)); err != nil || !holds {
			return err
		}
	}
	types := a.Registry.WithIncluded(endpoint.Types)
	for _, other := range a.Registry.TargetsOf(endpoint.PartnerID) {
		if other.ID == endpoint.ID || other.URL.URL != endpoint.URL.URL {
			continue
		}
		common := filter.Overlap(types, a.Registry.WithIncluded(other.Types))
		if claim != soleClaim && common == "" {
			continue
		}
		switch holds, err := a.holdsURL(ctx, other); {
		case err != nil:
			return err
		case holds && claim != soleClaim:
			return conflict("url: the endpoint %s has it already, and both would get %s", other.ID, common)
		case holds:
			return conflict("url: the endpoint %s has it already", other.ID)
		}
	}
	return nil
}

func (a *API) holdsURL(ctx context.Context, target *registry.Target) (bool, error) {
	health, err := a.Ledger.Health(ctx, target.Partition, target.ID)
	status, _ := health.Status(target.Settings())
	// One that is paused for failing comes back by itself.
	sending := target.Status == policy.Active && (status == policy.Active || status == policy.Paused)
	return sending || status == policy.PendingApproval && target.Pending != nil, err
}
