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
//
// Whether a job may start is decided in one place: see the table of gates in admission.go.
package core

import (
	"maps"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

const (
	sweepInterval = time.Second
	// confirmAfter is the longest that an owner goes without a write. Only a write shows that Redis has lost earlier ones.
	confirmAfter = 15 * time.Second
)

// Config is fixed for a Core's life.
type Config struct {
	// MaxInFlight limits the jobs of all endpoints together, each for its first second.
	MaxInFlight int
	Lookup      func(ids.Endpoint) delivery.Settings
	// Chance returns a number in [0, 1), for jitter.
	Chance func() float64
	// RunQueue says how busy the process is.
	RunQueue func() RunQueue
}

// Core is the state of the partitions that one process owns. One goroutine must own it.
type Core struct {
	config Config
	// maxAge is when a delivery expires because Kafka will soon remove it, or 0.
	maxAge        time.Duration
	partitions    []*partition
	interventions interventions

	turns     roundRobin
	admission admission
	// jobs is what Jobs returned last.
	jobs []*Job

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
func New(config Config) *Core {
	return &Core{config: config, admission: admission{maxSlots: config.MaxInFlight, overload: overload{measure: config.RunQueue}}}
}

// Jobs returns the work that may start now. Endpoints take turns, a job at a time. The next call reuses the slice.
func (c *Core) Jobs(now time.Time) []*Job {
	c.advance(now)
	c.jobs = emptied(c.jobs)
	c.admission.overload.forgetMeasurement()
	for {
		for paced := c.admission.pacer.release(now); paced != nil; paced = c.admission.pacer.release(now) {
			c.giveTurn(paced)
		}
		if c.turns.empty() || !c.admission.mayStart(now, len(c.jobs)) {
			return c.jobs
		}
		target := c.turns.next(c.admission.slowShareLeft())
		if target == nil {
			return c.jobs
		}
		if job := c.nextJob(now, target); job != nil {
			c.jobs = append(c.jobs, job)
			c.giveTurn(target)
		}
	}
}

// NextWake is the latest time by which Jobs must be called again.
func (c *Core) NextWake(now time.Time) time.Time {
	delay := c.admission.nextChange(now, min(c.nextSweep.Sub(now), sweepInterval))
	earlier := func(candidate time.Time) { delay = min(delay, candidate.Sub(now)) }
	if len(c.retryTimers) > 0 {
		earlier(time.UnixMilli(c.retryTimers[0].key))
	}
	if len(c.endpointTimers) > 0 {
		earlier(c.origin.Add(time.Duration(c.endpointTimers[0].key)))
	}
	for _, due := range [...]time.Time{c.journalDue, c.writesDue} {
		if now.Before(due) {
			earlier(due)
		}
	}
	return now.Add(delay)
}

// advance does what has come due by the clock alone.
func (c *Core) advance(now time.Time) {
	for slow := c.admission.nextSlow(now); slow != nil; slow = c.admission.nextSlow(now) {
		c.giveTurn(slow)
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
			c.sweepPartition(now, owned)
		}
	}
}

func (c *Core) sweepPartition(now time.Time, owned *partition) {
	if !owned.writing && now.Sub(owned.lastWrite) >= confirmAfter {
		owned.changes.needed = true
	}
	for _, source := range owned.watermarks.Expire(now) {
		owned.touchWatermark(source)
	}
	for _, each := range owned.endpointList {
		c.sweep(now, each)
	}
}

// Refresh looks every endpoint up again. Call it when the registry has changed.
func (c *Core) Refresh(now time.Time) {
	for _, owned := range c.partitions {
		for _, each := range slices.Clone(owned.endpointList) {
			c.configure(now, each)
		}
	}
}

func sortedEndpoints[T any](byEndpoint map[ids.Endpoint]T) []ids.Endpoint {
	return slices.SortedFunc(maps.Keys(byEndpoint), ids.Endpoint.Compare)
}

// ceilMilli rounds up, so that nothing is due early.
func ceilMilli(moment time.Time) int64 { return moment.Add(time.Millisecond - 1).UnixMilli() }
