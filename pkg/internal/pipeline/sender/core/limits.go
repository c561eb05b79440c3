package core

import "time"

// These constants tune admission, by the gates of its table.

// Slots and slow share.
const (
	// slowAfter is when a job gives up its slot, and its endpoint counts as slow.
	slowAfter = time.Second
	// slowEighths is the part of the slots that slow endpoints may hold together.
	slowEighths = 7
)

// Unsaved. It stops new jobs while Kafka or Redis is not taking their results.
const maxUnsaved = 4096

// Overload.
const (
	// runnablePerCore is how many goroutines may wait for each core before new jobs are held back.
	runnablePerCore = 16
	// However busy the process is, assuredJobs may run, and as many may start in each assuredPeriod.
	assuredJobs   = 32
	assuredPeriod = 10 * time.Millisecond
	// The process counts as overloaded for overloadLasts after a job was held back, and looks again every overloadRecheck.
	overloadLasts   = 3 * time.Millisecond
	overloadRecheck = time.Millisecond
)

// Backoff. It follows a job that could not start, as when its record could not be loaded.
const (
	backoff = 100 * time.Millisecond
	// blockedBackoff is longer, since every endpoint is then trying.
	blockedBackoff = time.Second
)

// Window.
const (
	firstWindow = 16
	// leastWindow keeps a few documents that hang from blocking all the others.
	leastWindow = 8
	// maxGiveUps stands in for the window where a job makes no request.
	maxGiveUps = 64
)

// Rate limit. It makes up for a timer that is late by up to rateSlack.
const rateSlack = 10 * time.Millisecond

// Retry-after. The pause goes by the wall clock, which may be set meanwhile, so it is looked at again this often.
const retryAfterRecheck = 10 * time.Second

// Breaker.
const (
	// breakerLanes is how many lanes must fail their first attempt, with no answer between, to open the breaker.
	breakerLanes = 20
	// Probes are a tenth of the outage so far apart, within these bounds.
	leastProbeGap = time.Second
	mostProbeGap  = 30 * time.Second
)

// Pacing.
const (
	// backlogSize is how many pending deliveries make a backlog.
	backlogSize = 256
	// yieldFor is how long backlogs are paced after a delivery for an endpoint without one.
	yieldFor = 250 * time.Millisecond
	// leastPace is the starts a second that backlogs always have together, beyond one for each new delivery.
	leastPace = 2000
	// maxCredit bounds how many starts an endpoint can save up.
	maxCredit = 4096
	// paceSlack lets the pacer make up for a late timer.
	paceSlack = time.Millisecond

	// The pace is multiplied by paceDecrease after a pacePeriod in which more than
	// one ledger write in lateOneIn was late, and by paceIncrease after any other.
	pacePeriod   = 50 * time.Millisecond
	lateOneIn    = 20
	paceDecrease = 0.7
	paceIncrease = 1.05
	// A write is late if it takes lateBy longer than the quickest of the last one or two baselinePeriods.
	lateBy         = 1500 * time.Microsecond
	baselinePeriod = time.Minute
)

// Lease. leaseMargin is left of it for a job to reach its request.
const leaseMargin = time.Second
