package topic

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// Demand is how long deliveries need their records.
type Demand struct {
	// LongestWait is the longest hold and schedule of any one policy, and Holder says whose that is.
	LongestWait time.Duration
	Holder      string
	// OldestWaiting is the age of the oldest delivery that waits now.
	OldestWaiting time.Duration
}

// DemandOf goes by the endpoints, and by the partners, whose next endpoints inherit their policies.
// Without any it goes by the default profile. It needs no encryption key.
func DemandOf(objects *registry.Registry) (demand Demand) {
	consider := func(holder string, endpoint registry.Endpoint) {
		if _, rules, err := objects.Terms(endpoint); err == nil && longestWait(rules) > demand.LongestWait {
			demand = Demand{LongestWait: longestWait(rules), Holder: holder}
		}
	}
	for _, partner := range objects.Partners() {
		consider("the partner "+partner.ID, registry.Endpoint{Route: registry.Route{PartnerID: partner.ID}})
	}
	for _, target := range objects.Targets() {
		consider("the endpoint "+target.ID.String(), target.Endpoint)
	}
	if demand.LongestWait == 0 {
		return defaultDemand()
	}
	return demand
}

func defaultDemand() Demand {
	return Demand{LongestWait: longestWait(policy.Resolve(profile.BuiltIn()[profile.Default].Policy)), Holder: "the profile " + profile.Default}
}

func longestWait(rules policy.Policy) time.Duration {
	var schedule time.Duration
	for _, interval := range rules.RetryIntervals {
		schedule += interval + time.Duration(float64(interval)*rules.Jitter)
	}
	if rules.GiveUpAfter > 0 {
		schedule = min(schedule, rules.GiveUpAfter)
	}
	return rules.Hold + schedule
}

// Retention is the least that the deliveries topic needs, rounded up to a day, or for a short one to a minute.
// The sender gives up a day before the retention ends, or at half of it if that is later.
func (d Demand) Retention() time.Duration {
	longest := max(d.LongestWait, d.OldestWaiting)
	least, unit := min(longest+duration.Day, 2*longest), time.Minute
	if least > 2*duration.Day {
		unit = duration.Day
	}
	return (least + unit - 1).Truncate(unit)
}
