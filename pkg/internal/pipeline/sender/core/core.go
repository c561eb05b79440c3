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
//
// Every partner's deliveries pass through one goroutine, so no call may take long, however much waits. A call costs what
// it changes. What is long by nature, such as a walk over a backlog, is cut into slices: see advance.go.
package core

import (
	"cmp"
	"math"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// Config is fixed for a Core's life.
type Config struct {
	// MaxInFlight limits the jobs of all endpoints together, each for its first second.
	MaxInFlight int
	// MaxInFlightBytes limits the payloads of jobs of any age.
	MaxInFlightBytes int
	// MaxWaiting is the limit of a partner who has none of its own. If it is 0, there is none.
	MaxWaiting int64
	// Thresholds is DefaultThresholds if it is zero.
	Thresholds Thresholds

	Lookup func(ids.Endpoint) delivery.Settings
	// Chance returns a number in [0, 1), for jitter.
	Chance func() float64
	// RunQueue says how busy the process is.
	RunQueue func() RunQueue
	// Stretch lengthens a rest while the process is congested. It may be nil.
	Stretch func(rest time.Duration) time.Duration
	// Reached is told when a partner has to wait, or loses a delivery, because of a limit. It may be nil.
	Reached func(partnerID string, reached limit.Name)
}

// Core is the state of the partitions that one process owns. One goroutine must own it.
type Core struct {
	config Config
	// maxAge is when a delivery expires because Kafka will soon remove it, or 0.
	maxAge     time.Duration
	partitions []*Partition
	// assignment counts the changes of partitions.
	assignment int64
	// retiring has dropped partitions whose endpoints still count for their partners.
	retiring      queue[*Partition]
	partners      partners
	interventions interventions
	refresh       refresh

	turns     turns
	admission admission
	// jobs is what Jobs returned last.
	jobs []*Job

	slicing slicing
	// origin is what endpoints' timers count from, so that setting the clock neither stalls an endpoint nor makes it spin.
	origin time.Time
	// journalDue and writesDue are when what has gathered for Kafka and for the ledger stops waiting for more.
	journalDue, writesDue, lastWrites time.Time
}

// New returns a Core that owns no partition.
func New(config Config) *Core {
	config.Thresholds = cmp.Or(config.Thresholds, DefaultThresholds)
	config.MaxWaiting = cmp.Or(config.MaxWaiting, math.MaxInt64)
	if config.Reached == nil {
		config.Reached = func(string, limit.Name) {}
	}
	made := &Core{
		config: config, partners: partners{byID: map[string]*partner{}}, refresh: refresh{generation: 1},
		turns: newTurns(), slicing: slicing{chores: rotation{kind: forChores}},
	}
	made.admission = newAdmission(&made.config)
	return made
}

// Jobs returns the work that may start now. Partners take turns, and within each its endpoints, a job at a time. The next call reuses the slice.
func (c *Core) Jobs(now time.Time) []*Job {
	c.advance(now)
	c.jobs = emptied(c.jobs)
	c.admission.overload.forgetMeasurement()
	for left := c.config.Thresholds.StepWork; left > 0; left-- {
		if paced := c.admission.pacer.release(now); paced != nil {
			c.giveTurn(paced)
			continue
		}
		if c.turns.empty() || !c.admission.mayStart(now, len(c.jobs)) {
			return c.jobs
		}
		turn := c.turns.next(c.admission.slowShareLeft())
		if turn == nil {
			return c.jobs
		}
		c.slicing.left = c.config.Thresholds.TurnWork
		if job := c.takeTurn(now, turn); job != nil {
			c.jobs = append(c.jobs, job)
		}
		left -= c.config.Thresholds.TurnWork - c.slicing.left
	}
	c.slicing.unfinished = true
	return c.jobs
}

// NextWake is the latest time by which Jobs must be called again.
func (c *Core) NextWake(now time.Time) time.Time {
	if c.slicing.unfinished {
		return now
	}
	// Timers that go by the wall clock are looked at every second, since it may be set.
	delay := c.admission.nextChange(now, time.Second)
	earlier := func(candidate time.Time) { delay = min(delay, max(candidate.Sub(now), 0)) }
	for _, owned := range c.partitions {
		if tick, exists := owned.deliveryTimers.next(); exists {
			earlier(time.UnixMilli(tick))
		}
		if tick, exists := owned.expiryTimers.next(); exists {
			earlier(time.UnixMilli(tick))
		}
		if tick, exists := owned.turnTimers.next(); exists {
			earlier(c.origin.Add(time.Duration(tick) * turnTick))
		}
	}
	if !c.slicing.chores.empty() {
		earlier(c.slicing.nextChores)
	}
	if c.turns.anyParked() {
		earlier(c.turns.nextRecheck)
	}
	for _, due := range [...]time.Time{c.journalDue, c.writesDue} {
		if now.Before(due) {
			earlier(due)
		}
	}
	return now.Add(delay)
}

// ceilMilli rounds up, so that nothing is due early.
func ceilMilli(moment time.Time) int64 { return moment.Add(time.Millisecond - 1).UnixMilli() }
