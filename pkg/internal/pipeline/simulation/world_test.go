package simulation

import (
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// patience is how long work may take once the faults have ended: a frozen process, a lease, a timeout and every retry.
	patience = 90 * time.Second
	// maxSteps catches a process that spins.
	maxSteps = 200_000
)

type world struct {
	seed   uint64
	random *rand.Rand
	now    time.Duration
	agenda []appointment
	steps  int
	stops  []func()

	// Each schedule has only some kinds of fault, so that the gentle ones also get a stricter verdict.
	faults                   []*fault
	calm, lossy              bool
	slowness, failingPercent int
	costlyPercent            int
	retention                time.Duration
	limits                   limits
	// partners are those who make trouble. healthyBound is 0 unless there is a healthy one too.
	partners               []string
	hangingPercent         int
	healthyBound           time.Duration
	reports                []loadReport
	kafka                  kafka
	redis                  redis
	registry               *snapshot
	api                    *process
	senders                [2]*sender
	assignments            []assignment
	fanouts                []*fanoutMember
	relays                 []*relayMember
	processes              int
	unpublished, replaying int
	published, replays     int
	observations

	happened   map[string]int
	tracing    bool
	transcript []string
	violation  string
}

func newWorld(seed uint64) *world {
	return &world{seed: seed, random: rand.New(rand.NewPCG(seed, 0x9e3779b97f4a7c15)), happened: make(map[string]int, 32)}
}

func (w *world) run() {
	defer func() {
		if cause := recover(); cause != nil {
			w.fail("panic: %v\n%s", cause, debug.Stack())
		}
		for _, stop := range w.stops {
			stop()
		}
	}()
	w.setUp()
	rarity := 8 << w.random.IntN(4)
	for length := 50 + w.random.IntN(50*w.unpublished); (w.steps < length || w.healthyBound > 0 && w.now < neighboursStorm) && w.violation == ""; w.steps++ {
		w.advance()
		if len(w.faults) > 0 && w.oneIn(rarity) {
			chosen := w.faults[w.random.IntN(len(w.faults))]
			chosen.strike(w, chosen.name)
		}
	}
	w.calm = true
	w.note("calm", "", "")
	// Endpoints that are paused or disabled stay so for now, and must hold up no other.
	w.settle(w.doneButForWhatMustWait)
	// A clock that was set back leaves due times hours away, and a retry record needs a hop for each digit of the wait.
	for skips := 0; w.clocksJumped && skips < 8 && w.violation == "" && !w.resumeAll(); skips++ {
		w.now += 7 * time.Hour
		w.runUntil(w.resumeAll, 3*time.Second)
	}
	w.settle(w.resumeAll)
	w.judge()
}

func (w *world) setUp() {
	w.slowness, w.failingPercent, w.unpublished = w.random.IntN(4), 25*w.random.IntN(4), 3+w.random.IntN(8)
	if w.oneIn(32) {
		// It takes twenty failing lanes to open a breaker.
		w.failingPercent, w.unpublished = 100, 30
	}
	if w.oneIn(3) {
		w.retention = 2 * time.Hour
	}
	share := 1 + w.random.IntN(3)
	for index := range faults {
		if w.random.IntN(4) < share {
			w.faults = append(w.faults, &faults[index])
		}
	}
	w.partners = pick(w, []string{"acme"}, []string{"acme", "bolt"})
	w.costlyPercent = pick(w, 0, 15, 40)
	w.chooseLimits()
	if w.oneIn(8) {
		w.setUpNeighbours()
	}
	partitions := 1 + w.random.IntN(2)
	w.reports = make([]loadReport, partitions)
	w.api, w.registry, w.assignments = w.newProcess("api"), &snapshot{}, make([]assignment, partitions)
	w.kafka.create(1+w.random.IntN(2), partitions)
	w.redis.create(w, partitions)
	w.create()
	for range 1 + w.random.IntN(3) {
		w.createEndpoint()
	}
	w.senders = [2]*sender{w.newSender(), w.newSender()}
	w.startFanout()
	w.startRelay()
	w.assign()
	w.publish()
	if w.healthyBound > 0 {
		w.createHealthyEndpoint()
	}
}

func (w *world) newProcess(role string) *process {
	w.processes++
	return &process{world: w, name: role + strconv.Itoa(w.processes)}
}

func (w *world) runUntil(condition func() bool, limit time.Duration) bool {
	for end, nextLook := w.now+limit, w.now; w.violation == "" && w.now < end; w.steps++ {
		if w.steps > maxSteps {
			w.fail("a process spins")
		}
		if w.now >= nextLook {
			nextLook = w.now + 100*time.Millisecond
			if condition() {
				return true
			}
		}
		w.advance()
	}
	return false
}

func (w *world) settle(condition func() bool) {
	if !w.runUntil(condition, patience) {
		w.fail("unfinished %s after the last fault: %s", patience, w.leftovers())
	}
}

// resumeAll sets stopped endpoints active, and says whether all is done. An answer from before the calm can stop one late.
func (w *world) resumeAll() bool {
	for _, target := range w.registry.live {
		if w.stopped(target) {
			w.setStatus(target, policy.Active)
		}
	}
	return w.done()
}

// stopped says whether an endpoint waits for someone to set it active.
func (w *world) stopped(target *registry.Target) bool {
	status, reason := w.redis.ledgers[target.Partition].health[target.ID].Status(target.Settings())
	return status != policy.Active && (status != policy.Paused || reason != "failing")
}

// note counts what happened, and on a traced run writes it down.
func (w *world) note(what, who, detail string) {
	w.happened[what]++
	if w.tracing && w.violation == "" {
		w.transcript = append(w.transcript, fmt.Sprintf("%10.4fs %-9s %s %s", w.now.Seconds(), who, what, detail))
	}
}

// sprint costs nothing much on a run that is not traced.
func (w *world) sprint(format string, numbers ...int64) string {
	if !w.tracing {
		return ""
	}
	arguments := make([]any, len(numbers))
	for index, number := range numbers {
		arguments[index] = number
	}
	return fmt.Sprintf(format, arguments...)
}

func (w *world) fail(format string, arguments ...any) {
	if w.violation == "" {
		w.violation = fmt.Sprintf("seed %d: ", w.seed) + fmt.Sprintf(format, arguments...)
	}
}
