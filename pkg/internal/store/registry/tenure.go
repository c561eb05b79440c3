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
	return read(r, func(c *cache) Tenure { return Tenure{PartnerID: partnerID, Since: c.reusedSince[partnerID]} })
}

// Inherited says whether an endpoint was that of an earlier partner with the same id.
func (r *Registry) Inherited(target *Target) bool {
	return read(r, func(c *cache) bool { return c.inherited(target) })
}

// EverOf lists the ids of a partner's endpoints, deleted ones included, in no order.
func (r *Registry) EverOf(partnerID string) []ids.Endpoint {
	return read(r, func(c *cache) []ids.Endpoint {
		ever := slices.Clip(c.everByPartner[partnerID])
		if c.reusedSince[partnerID].IsZero() {
			return ever
		}
		return slices.DeleteFunc(slices.Clone(ever), func(id ids.Endpoint) bool { return c.inherited(c.targets[id]) })
	})
}

// Begin dates a new partner after all that earlier partners with its id made, whatever the clocks of other processes said.
func (r *Registry) Begin(partner *Partner, now time.Time) {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	partner.CreatedAt, partner.ReusesID = now, r.cache.removedPartners[partner.ID]
	for _, id := range r.cache.everByPartner[partner.ID] {
		if made := r.cache.targets[id].CreatedAt; !made.Before(partner.CreatedAt) {
			partner.CreatedAt = made.Add(time.Millisecond)
		}
	}
}

// inherited is never true of a live endpoint, since a partner's deletion takes its endpoints with it.
func (c *cache) inherited(target *Target) bool {
	return target.Deleted && target.CreatedAt.Before(c.reusedSince[target.PartnerID])
}

// noteTenure also finds a reuse that release 0.2.0 made and did not record, by the endpoints that are older than the partner.
func (c *cache) noteTenure(partnerID string) {
	delete(c.reusedSince, partnerID)
	partner := c.partners[partnerID]
	if partner == nil {
		return
	}
	older := func(id ids.Endpoint) bool {
		return c.targets[id].Deleted && c.targets[id].CreatedAt.Before(partner.CreatedAt)
	}
	if partner.ReusesID || slices.ContainsFunc(c.everByPartner[partnerID], older) {
		c.reusedSince[partnerID] = partner.CreatedAt
	}
}
