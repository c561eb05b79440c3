package registry

import (
	"slices"
	"strconv"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// A deleted partner's id can be given to another company, which must get nothing of the first one's.
// Kafka and the history know only the id, so the two are told apart by time.

// Tenure is the time for which a partner has had its id.
type Tenure struct {
	PartnerID string
	// Since is zero unless another partner had the id before.
	Since time.Time
}

// Covers says whether what happened under the id at a moment belongs to this partner.
func (t Tenure) Covers(moment time.Time) bool { return !moment.Before(t.Since) }

// Key stands for the partner in what Redis remembers by partner. No partner's id has a space.
func (t Tenure) Key() string {
	if t.Since.IsZero() {
		return t.PartnerID
	}
	return t.PartnerID + " " + strconv.FormatInt(t.Since.UnixMilli(), 10)
}

// Tenure returns that of the partner who has the id now.
func (r *Registry) Tenure(partnerID string) Tenure {
	return Tenure{PartnerID: partnerID, Since: find(r.current.Load().accounts, partnerID).reusedSince}
}

// Inherited says whether an endpoint was that of an earlier partner with the same id.
func (r *Registry) Inherited(target *Target) bool {
	return find(r.current.Load().accounts, target.PartnerID).inherited(target)
}

// EverOf lists the ids of a partner's endpoints, deleted ones included, in no order.
func (r *Registry) EverOf(partnerID string) []ids.Endpoint {
	current := r.current.Load()
	held := find(current.accounts, partnerID)
	if held.reusedSince.IsZero() {
		return slices.Clip(held.ever)
	}
	return slices.DeleteFunc(slices.Clone(held.ever), func(id ids.Endpoint) bool { return held.inherited(current.target(id)) })
}

// Begin dates a new partner after all that earlier partners with its id made, whatever the clocks of other processes said.
func (r *Registry) Begin(partner *Partner, now time.Time) {
	current := r.current.Load()
	held := find(current.accounts, partner.ID)
	partner.CreatedAt, partner.ReusesID = now, held.removed
	for _, id := range held.ever {
		if made := current.target(id).CreatedAt; !made.Before(partner.CreatedAt) {
			partner.CreatedAt = made.Add(time.Millisecond)
		}
	}
}

// inherited is never true of a live endpoint, since a partner's deletion takes its endpoints with it.
func (a account) inherited(target *Target) bool {
	return target.Deleted && target.CreatedAt.Before(a.reusedSince)
}

// tenureStart returns the Since of an account's Tenure.
func (v *view) tenureStart(held account) time.Time {
	older := func(id ids.Endpoint) bool { return showsReuse(v.target(id), held.partner) }
	if held.partner != nil && (held.partner.ReusesID || slices.ContainsFunc(held.ever, older)) {
		return held.partner.CreatedAt
	}
	return time.Time{}
}

// showsReuse finds a reuse that release 0.2.0 made and did not record, by an endpoint that is older than its partner.
func showsReuse(target *Target, partner *Partner) bool {
	return target.Deleted && target.CreatedAt.Before(partner.CreatedAt)
}

func sameTenure(first, second *Partner) bool {
	return first != nil && second != nil && first.CreatedAt.Equal(second.CreatedAt) && first.ReusesID == second.ReusesID
}
