// Package core makes the sender's decisions. Events and the time go in; jobs,
// journal entries and ledger writes come out. It does no I/O and reads no clock.
//
// A delivery passes through these calls, and their order is what keeps lanes in order through a crash:
//
//	Read      its record was read from the deliveries topic
//	Jobs      it is at the head of its lane and may be sent
//	Finish    the attempt is over; a Journal has the entry written to Kafka
//	Recorded  Kafka has the entry
//	Writes    the caller writes the change to the ledger
//	Saved     the ledger has it; the lane's next delivery may start
package core

import (
	"maps"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

const (
	// leaseMargin is left for a job to reach its request.
	leaseMargin = time.Second
	// slowAfter is when a request stops counting against Config.MaxInFlight.
	slowAfter = time.Second
	// maxUnsaved stops new jobs while Kafka or Redis is not taking their results.
	maxUnsaved    = 4096
	sweepInterval = time.Second
	// confirmAfter is the longest that an owner goes without a write. Only a write shows that Redis has lost earlier ones.
	confirmAfter = 15 * time.Second
)

// Config is fixed for a Core's life.
type Config struct {
	// MaxInFlight limits the young requests of all endpoints together.
	MaxInFlight int
	Lookup      func(ids.Endpoint) delivery.Settings
	// Chance returns a number in [0, 1), for jitter.
	Chance func() float64
	Crowd  func() Crowd
}

// Core is the state of the partitions that one process owns. One goroutine must own it.
type Core struct {
	config Config
	// maxAge is when a delivery expires because Kafka will soon remove it, or 0.
	maxAge     time.Duration
	partitions []*partition
	// standing has the interventions of every partition, owned or not, and interventions finds them.
	standing      []Intervention
	interventions map[place]*Intervention

	// turns has the endpoints that may have a job to start, in the order of their turn.
	turns queue[*endpoint]
	// slowTurns has those that came up while slow endpoints held their whole share.
	slowTurns queue[*endpoint]
	// started has the jobs of the last slowAfter, and young counts those still running.
	started queue[*Job]
	young   int
	// youngOfSlow counts those among them that endpoints began while they were slow.
	youngOfSlow int
	unsaved     int
	jobs        []*Job
	crowding    crowding
	pace        pace

	// retryTimers go by the wall clock, as stored due times must.
	retryTimers minHeap[*pendingDelivery]
	// endpointTimers go by the time since origin, so that setting the clock neither stalls an endpoint nor makes it spin.
	endpointTimers minHeap[*endpoint]
	origin         time.Time
	nextSweep      time.Time
	// journalDue and writesDue are when what has gathered for Kafka and for the ledger stops waiting for more.
	journalDue, writesDue, lastWrites time.Time
}

// New returns a Core that owns no partition.
func New(config Config) *Core { return &Core{config: config} }

// Jobs returns the work that may start now. Endpoints take turns, a job at a time. The next call reuses the slice.
func (c *Core) Jobs(now time.Time) []*Job {
	c.advance(now)
	c.jobs, c.crowding.counted = emptied(c.jobs), false
	for {
		for paced := c.pace.release(now); paced != nil; paced = c.pace.release(now) {
			c.giveTurn(paced)
		}
		if c.young >= c.config.MaxInFlight || c.unsaved >= maxUnsaved || !c.hasRoom(now) {
			break
		}
		next := c.nextTurn()
		if next == nil {
			break
		}
		next.hasTurn = false
		if job := c.nextJob(now, next); job != nil {
			c.jobs = append(c.jobs, job)
			c.started.push(job)
			c.young++
			next.young++
			if job.ofSlow = next.slow; job.ofSlow {
				c.youngOfSlow++
			}
			c.giveTurn(next)
		}
	}
	return c.jobs
}

// nextTurn keeps an eighth of the limit from slow endpoints. More of them than the limit would otherwise fill it, a request each.
func (c *Core) nextTurn() *endpoint {
	shareLeft := c.youngOfSlow < max(1, c.config.MaxInFlight*7/8)
	if shareLeft && c.slowTurns.length() > 0 {
		return c.slowTurns.pop()
	}
	for c.turns.length() > 0 {
		next := c.turns.pop()
		if shareLeft || !next.slow {
			return next
		}
		c.slowTurns.push(next)
	}
	return nil
}

// NextWake is the latest time by which Jobs must be called again.
func (c *Core) NextWake(now time.Time) time.Time {
	delay := min(c.nextSweep.Sub(now), sweepInterval)
	earlier := func(candidate time.Time) { delay = min(delay, candidate.Sub(now)) }
	if len(c.retryTimers) > 0 {
		earlier(time.UnixMilli(c.retryTimers[0].key))
	}
	if len(c.endpointTimers) > 0 {
		earlier(c.origin.Add(time.Duration(c.endpointTimers[0].key)))
	}
	if c.started.length() > 0 {
		earlier(c.started.first().started.Add(slowAfter))
	}
	if c.Crowded(now) {
		earlier(now.Add(crowdCheck))
	}
	for _, due := range [...]time.Time{c.journalDue, c.writesDue} {
		if now.Before(due) {
			earlier(due)
		}
	}
	if c.pace.waiters.length() > 0 {
		earlier(c.pace.next)
	}
	return now.Add(delay)
}

func (c *Core) advance(now time.Time) {
	for c.started.length() > 0 {
		oldest := c.started.first()
		if oldest.young && now.Sub(oldest.started) < slowAfter {
			break
		}
		if c.started.pop(); oldest.young {
			c.stopCounting(oldest, true)
		}
	}
	for len(c.retryTimers) > 0 && c.retryTimers[0].key <= now.UnixMilli() {
		due := c.retryTimers.take()
		due.timed = false
		c.consider(now, due)
	}
	for len(c.endpointTimers) > 0 && c.endpointTimers[0].key <= int64(now.Sub(c.origin)) {
		due := c.endpointTimers.take()
		due.timer = 0
		c.giveTurn(due)
	}
	if !now.Before(c.nextSweep) {
		c.nextSweep = now.Add(sweepInterval)
		for _, owned := range c.partitions {
			if !owned.writing && now.Sub(owned.lastWrite) >= confirmAfter {
				owned.changes.needed = true
			}
			for _, source := range owned.watermarks.Expire(now) {
				owned.touchWatermark(source)
			}
			for _, each := range owned.order {
				c.sweep(now, each)
			}
		}
	}
}

func (c *Core) stopCounting(job *Job, slow bool) {
	target := job.delivery.endpoint
	job.young, target.slow = false, slow
	c.young--
	target.young--
	if job.ofSlow {
		c.youngOfSlow--
	}
	c.giveTurn(target)
}

// Refresh looks every endpoint up again. Call it when the registry has changed.
func (c *Core) Refresh(now time.Time) {
	for _, owned := range c.partitions {
		for _, each := range slices.Clone(owned.order) {
			c.configure(now, each)
		}
	}
}

// Census counts what a Core holds.
type Census struct {
	Partitions int
	// Pending counts deliveries read and not finished, Running among them.
	Pending, Running int
	BreakersOpen     int
	// Oldest is when the oldest pending delivery was written, in Unix milliseconds, or 0.
	Oldest int64
	// HandoverAwaitsWrites says that a revoked partition has no job left, and is not released yet.
	HandoverAwaitsWrites bool
	// Stranded lists the endpoints whose deliveries wait because the registry cannot describe them.
	Stranded []ids.Endpoint
}

// Census takes time in proportion to the number of endpoints.
func (c *Core) Census() Census {
	census := Census{Partitions: len(c.partitions)}
	for _, owned := range c.partitions {
		census.Running += owned.running
		census.HandoverAwaitsWrites = census.HandoverAwaitsWrites || owned.revoked && owned.running == 0
		for _, each := range owned.order {
			census.Pending += each.pending
			if first := each.oldest; first != nil && (census.Oldest == 0 || first.Created < census.Oldest) {
				census.Oldest = first.Created
			}
			if each.breaker.open() {
				census.BreakersOpen++
			}
			if each.settings.Policy == nil && !each.settings.Deleted && each.pending > 0 {
				census.Stranded = append(census.Stranded, each.id)
			}
		}
	}
	return census
}

func sortedEndpoints[T any](byEndpoint map[ids.Endpoint]T) []ids.Endpoint {
	return slices.SortedFunc(maps.Keys(byEndpoint), ids.Endpoint.Compare)
}

// ceilMilli rounds up, so that nothing is due early.
func ceilMilli(moment time.Time) int64 { return moment.Add(time.Millisecond - 1).UnixMilli() }
