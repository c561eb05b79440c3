package core

import "time"

// Thresholds are the limits that only a large load reaches. The simulation makes them small, so that a few deliveries reach them too.
type Thresholds struct {
	// StepWork is the length of a slice of what has come due, of turns, and of a write. ChoreWork
	// is that of a slice of chores, and TurnWork what one endpoint may do at a time.
	StepWork, ChoreWork, TurnWork int
	// MaxDirtyPages is how many changed pages a chore lets gather for one write. Redis serves nobody else while it takes them.
	MaxDirtyPages int

	// MaxUnsaved stops new jobs while Kafka or Redis is not taking their results.
	MaxUnsaved int
	// A partner has up to BatchNotes results, and about BatchBytes of dead letters, in one round of the journal. A round has up to twice BatchNotes.
	BatchNotes, BatchBytes int
	// However busy the process is, AssuredJobs may run, and as many may start in each assuredPeriod.
	AssuredJobs int

	// MaxRetrying is how many of a partner's deliveries may wait for a retry. Each takes five times the memory of an untried one.
	MaxRetrying int
	// BreakerLanes is how many lanes must fail their first attempt, with no answer between, to open the breaker.
	BreakerLanes int

	// Backlog is how many pending deliveries make a backlog at an endpoint, and PartnerBacklog how many at all of a partner's.
	Backlog, PartnerBacklog int
	// LeastPace is the starts a second that backlogs always have together, beyond one for each new delivery.
	LeastPace float64
}

// DefaultThresholds are those of the sender.
var DefaultThresholds = Thresholds{
	StepWork: 256, ChoreWork: 1024, TurnWork: 64, MaxDirtyPages: 256,
	MaxUnsaved: 4096, BatchNotes: 512, BatchBytes: 1 << 20, AssuredJobs: 32,
	MaxRetrying: 500_000, BreakerLanes: 20,
	Backlog: 256, PartnerBacklog: 1024, LeastPace: 2000,
}

// Slicing. Chores get about a fifth of a core.
const choreInterval = time.Millisecond

// The constants below tune admission, by the gates of its table.

// Budgets and shares.
const (
	// slowAfter is when a job gives up its slot, and its endpoint counts as slow.
	slowAfter = time.Second
	// jobsPerSlot bounds the jobs of any age, which each have a goroutine and a descriptor: a job
	// is charged at least the bytes that let this many times Config.MaxInFlight run at once.
	jobsPerSlot = 8
	// unknownSize is charged for a payload that a former owner read, until Sized says better.
	unknownSize = 1 << 20
	// slowEighths is the part of a partner's share that its slow endpoints may hold together.
	slowEighths = 7
	// A partner is alone when no other has started a job for aloneAfter.
	aloneAfter = time.Second
	// A partner may always hold one part in giveUpReserve of a budget for jobs that give deliveries up.
	giveUpReserve = 64
	// shareRecheck is how often those who hold their whole share look whether it has grown, because others have left.
	shareRecheck = 100 * time.Millisecond
)

// All of one partner's requests can turn slow, and they keep their bytes. So slow endpoints together must be allowed more bytes than that partner.
var (
	slotReserves = reserves{fromAlone: 16, fromSlow: 8}
	byteReserves = reserves{fromAlone: 8, fromSlow: 32}
)

// Results. A partner's give-ups wait while they hold what giveUpRounds of the journal take, and all its jobs while its dead letters need letterRounds.
const giveUpRounds, letterRounds = 4, 8

// Overload.
const (
	// runnablePerCore is how many goroutines may wait for each core before new jobs are held back.
	runnablePerCore = 16
	assuredPeriod   = 10 * time.Millisecond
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

// Breaker. Probes are a tenth of the outage so far apart, within these bounds.
const (
	leastProbeGap = time.Second
	mostProbeGap  = 30 * time.Second
)

// Pacing.
const (
	// yieldFor is how long backlogs are paced after a delivery for one who has none.
	yieldFor = 250 * time.Millisecond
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

// Lease.
const (
	// leaseMargin is left of it for a job to reach its request.
	leaseMargin = time.Second
	// confirmAfter is the longest that an owner goes without a write. Only a write shows that Redis has lost earlier ones.
	confirmAfter = 15 * time.Second
)
