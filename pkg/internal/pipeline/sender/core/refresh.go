package core

import (
	"cmp"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// refresh brings changes of the registry to endpoints, a slice at a time. An endpoint that
// is about to do something does not wait for that: it looks itself up if its generation is old.
type refresh struct {
	generation int64
	// changed has lists of the endpoints that have yet to be looked up.
	changed queue[[]ids.Endpoint]
	// done is how many of the first list have been.
	done int
}

// Refresh says that the registry has changed for some endpoints, owned or not. It keeps the slice.
func (c *Core) Refresh(changed []ids.Endpoint) {
	if len(changed) > 0 {
		c.refresh.generation++
		c.refresh.changed.push(changed)
	}
}

// RefreshAll says that the registry may have changed for any endpoint.
func (c *Core) RefreshAll() {
	c.refresh = refresh{generation: c.refresh.generation + 1}
	for _, owned := range c.partitions {
		owned.configured = 0
	}
}

func (c *Core) continueRefresh(now time.Time) {
	pending := &c.refresh
	for pending.changed.length() > 0 && c.slicing.spend(1+len(c.partitions)/4) {
		list := pending.changed.first()
		for _, owned := range c.partitions {
			if known := owned.endpoints[list[pending.done]]; known != nil {
				c.configure(now, known)
			}
		}
		pending.done++
		if pending.done == len(list) {
			pending.changed.pop()
			pending.done = 0
		}
	}
}

func (c *Core) continueConfiguring(now time.Time, owned *Partition) {
	for ; owned.configured < len(owned.endpointList) && c.slicing.spend(2); owned.configured++ {
		if known := owned.endpointList[owned.configured]; known != nil {
			c.configure(now, known)
		}
	}
}

// configure applies the registry's current settings. What that means for the endpoint's deliveries is left to chores.
// An endpoint that was deleted may be gone afterwards.
func (c *Core) configure(now time.Time, target *endpoint) {
	if target.generation == c.refresh.generation || target.gone() {
		return
	}
	target.generation = c.refresh.generation
	former, settings := target.settings, c.config.Lookup(target.id)
	if settings == former && target.partner != nil && target.expiry.maxAge == c.maxAge {
		return
	}
	wasSending := target.sending()
	target.settings = settings
	target.expiry.maxAge, target.expiry.due, target.expiry.coversArrivals = c.maxAge, target.waiting.length > 0, false
	c.partners.join(target, settings.PartnerID)
	if !settings.Deleted {
		target.partner.maxWaiting = cmp.Or(settings.MaxWaiting, c.config.MaxWaiting)
	}
	if settings.RateLimit != former.RateLimit {
		target.allowance.nextStart = time.Time{}
	}
	if rules := settings.Policy; rules != nil {
		if settings.Activation != target.activation {
			target.activation, target.breaker, target.review.restart = settings.Activation, breaker{}, true
			c.startReview(target)
		}
		if rules.Ordering != target.lanes.ordering {
			target.reorder(rules.Ordering)
			c.startReview(target)
		}
		// Deadlines go by give_up_after, and hold only while the endpoint is sending. A restore can bring back a deleted endpoint.
		if former.Deleted || target.breaker.open() && (!wasSending || rules.GiveUpAfter != former.Policy.GiveUpAfter) {
			c.startReview(target)
		}
	}
	c.reviewAtOnce(now, target)
	c.recount(target)
	c.giveTurn(target)
	c.forgetIfDeleted(target)
}
