package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// resource is something that running jobs use up.
type resource uint8

const (
	// A job holds one of the slots until it ends or has run for slowAfter. A request that hangs costs the CPU nothing, so it must not keep others out.
	slots resource = iota
	// A job holds its payload's bytes at any age, and for a dead letter until Kafka has that.
	payloadBytes
	resources
)

func (r resource) limit() limit.Name {
	if r == slots {
		return limit.RequestsInFlight
	}
	return limit.BytesInFlight
}

// holding is how much of a resource is in use, by the class of the jobs that hold it.
type holding [jobClasses]int

func (h *holding) total() int { return h[forQuickRequests] + h[forSlowRequests] + h[forGiveUps] }

// budget is the process's stock of a resource. A job may start while any is free, so the last can overdraw it by one payload.
type budget struct {
	capacity int
	// aloneReserve is what a partner who is alone leaves free. mostSlow is what all slow endpoints may hold together.
	aloneReserve, mostSlow int
	held                   holding
}

// reserves says which part of a budget is kept from a partner who is alone, and which from slow endpoints: one in so many.
type reserves struct{ fromAlone, fromSlow int }

func newBudget(capacity int, kept reserves) budget {
	return budget{
		capacity:     capacity,
		aloneReserve: (capacity + kept.fromAlone - 1) / kept.fromAlone,
		mostSlow:     max(1, capacity*(kept.fromSlow-1)/kept.fromSlow),
	}
}

func (b *budget) free() int { return b.capacity - b.held.total() }

// share is the most that a partner may hold: no more than stays free, so that there is always some for the next
// partner. One that is alone may have nearly all. The result is above what the partner holds if it may start a job.
func (b *budget) share(own *holding, alone bool) int {
	available := b.free() + own.total()
	share := (available + 1) / 2
	if alone {
		share = max(share, available-b.aloneReserve)
	}
	return share
}

// allows says whether a partner may start a job of a class.
func (b *budget) allows(own *holding, alone bool, class rotationKind) bool {
	share := b.share(own, alone)
	switch class {
	case forSlowRequests:
		return own.total() < share && own[class] < max(1, share*slowEighths/8)
	case forGiveUps:
		// Requests that hang must not keep a backlog from being cut down.
		return own.total() < share || own[class] < max(1, b.capacity/giveUpReserve)
	default:
		return own.total() < share
	}
}

// contention tells whether a partner has the process to itself.
type contention struct {
	// latest is the partner of the last job. latestAt is when that started, and othersAt when the last job of any other did.
	latest             *partner
	latestAt, othersAt time.Time
}

func (c *contention) started(now time.Time, owner *partner) {
	if owner != c.latest {
		c.latest, c.othersAt = owner, c.latestAt
	}
	c.latestAt = now
}

func (c *contention) alone(now time.Time, owner *partner) bool {
	if owner == c.latest {
		return now.Sub(c.othersAt) >= aloneAfter
	}
	return now.Sub(c.latestAt) >= aloneAfter
}
