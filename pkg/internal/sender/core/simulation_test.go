package core_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/policy"
	"github.com/waybill-hq/waybill/pkg/internal/sender/core"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the simulation's first seed")
	seeds     = flag.Uint64("seeds", 1500, "how many schedules the simulation tries")
)

// TestSimulation runs real cores against models of Kafka, the ledger and receivers, in a random order of
// steps with crashes and stale owners. It checks that nothing is lost, and that no lane overtakes or goes backwards.
func TestSimulation(t *testing.T) {
	happened := map[string]int{}
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		w := newWorld(seed, happened)
		if w.run(); w.violation != "" {
			t.Fatalf("-seed %d -seeds 1: %s\n%s", seed, w.violation, strings.Join(w.transcript[max(0, len(w.transcript)-40):], "\n"))
		}
	}
	for _, kind := range []string{"crash", "stale owner", "fenced", "released", "lost reply", "repeat dropped", "dead letter", "repeat seen"} {
		if *seeds >= 1000 && happened[kind] == 0 {
			t.Errorf("no schedule had a %s", kind)
		}
	}
}

const requestTimeout = 2 * time.Second

// sample is one delivery as published. Its lane is that of the endpoint's ordering.
type sample struct {
	endpoint     ids.Endpoint
	event        int64
	document     uint64
	lane         string
	accepted     bool
	deadLettered bool
}

// logRecord is a delivery, or else a retry of the delivery at the offset wakes.
type logRecord struct {
	sample *sample
	wakes  int64
}

type request struct {
	owner    *owner
	job      *core.Job
	deadline time.Time
	// slow keeps the request on its way until just before its deadline.
	slow bool
	// report is set once the receiver has seen the request.
	report *core.Report
}

type journaled struct {
	job     *core.Job
	entry   *core.Entry
	inKafka bool
}

type owner struct {
	core    *core.Core
	token   int
	dead    bool
	journal []*journaled
	write   *core.Write
	verdict *core.Verdict
}

// ledgerModel follows claim.lua and write.lua.
type ledgerModel struct {
	token                 int
	sequence, position    int64
	activeAt, unsafeUntil time.Time
	pages                 map[int64][]core.Pointer
	marks                 map[core.Source]core.Mark
	health                map[ids.Endpoint]core.Health
}

type world struct {
	random   *rand.Rand
	now      time.Time
	settings map[ids.Endpoint]core.Settings
	samples  []*sample
	// fanout is the next sample that fan-out writes, and committed where it starts after a crash.
	fanout, committed int
	log, retries      []logRecord
	ledger            ledgerModel
	owners            []*owner
	requests          []*request
	latest            map[string]int64
	calm              bool
	// pace bounds the bits of a step in time, so that some schedules fit many steps into one request.
	pace int

	happened   map[string]int
	transcript []string
	violation  string
}

func newWorld(seed uint64, happened map[string]int) *world {
	w := &world{
		random: rand.New(rand.NewPCG(seed, 0)), now: epoch, settings: map[ids.Endpoint]core.Settings{}, latest: map[string]int64{}, happened: happened,
		ledger: ledgerModel{pages: map[int64][]core.Pointer{}, marks: map[core.Source]core.Mark{}, health: map[ids.Endpoint]core.Health{}},
	}
	w.pace = 8 + w.random.IntN(6)
	orderings := []policy.Ordering{policy.ByDocument, policy.ByEndpoint, policy.Unordered}
	for index, ordering := range orderings {
		rules := policy.Resolve()
		rules.Ordering, rules.Timeout, rules.Jitter = ordering, requestTimeout, 0.5
		rules.RetryIntervals = []time.Duration{200 * time.Millisecond, 1500 * time.Millisecond}
		if w.random.IntN(4) == 0 {
			rules.OnExhausted = policy.Disable
		}
		w.settings[ids.Endpoint{byte(index)}] = core.Settings{Policy: &rules, Status: policy.Active, Activation: 1}
	}
	for event := range int64(4 + w.random.IntN(12)) {
		document := 1 + w.random.Uint64N(3)
		for index, lane := range []string{fmt.Sprint("document ", document), "endpoint", fmt.Sprint("alone ", event)} {
			if index == 0 || w.random.IntN(2) == 0 {
				w.samples = append(w.samples, &sample{endpoint: ids.Endpoint{byte(index)}, event: event, document: document, lane: lane})
			}
		}
	}
	w.claim()
	return w
}

func (w *world) note(kind, format string, arguments ...any) {
	w.happened[kind]++
	w.transcript = append(w.transcript, fmt.Sprintf("%8s %s %s", w.now.Sub(epoch), kind, fmt.Sprintf(format, arguments...)))
}

func (w *world) run() {
	for step := 0; step < 100_000 && w.violation == ""; step++ {
		if w.calm = step > 1200; w.calm && step%200 == 0 {
			if w.finished() {
				return
			}
			for index := range byte(3) {
				w.setStatus(ids.Endpoint{index}, policy.Active)
			}
		}
		w.step()
	}
	if w.violation == "" {
		w.violation = "the work never finished"
	}
}

// finished takes the ledger's word that all is done, and checks it.
func (w *world) finished() bool {
	if w.fanout < len(w.samples) || w.ledger.position < int64(len(w.log)) || len(w.ledger.pages) > 0 {
		return false
	}
	for _, each := range w.samples {
		if !each.accepted && !each.deadLettered {
			w.violation = fmt.Sprintf("lost: %+v", each)
		}
	}
	return true
}

func (w *world) step() {
	acting := w.owners[w.random.IntN(len(w.owners))]
	switch choice := w.random.IntN(100); {
	case choice < 6:
		w.fanOut()
	case choice < 18:
		w.read(acting)
	case choice < 34:
		for _, job := range acting.core.Jobs(w.now) {
			w.note("start", "owner %d offset %d attempt %d", acting.token, job.Offset, job.Attempt)
			w.requests = append(w.requests, &request{owner: acting, job: job, deadline: w.now.Add(job.Timeout), slow: !w.calm && w.random.IntN(5) == 0})
		}
	case choice < 50 && len(w.requests) > 0:
		w.advanceRequest(w.random.IntN(len(w.requests)))
	case choice < 66:
		w.advanceJournal(acting)
	case choice < 86:
		w.advanceWrite(acting)
	case choice < 88 && len(w.retries) > 0:
		// Retry records come back early, late, twice or never.
		w.log = append(w.log, w.retries[0])
		w.retries = w.retries[min(len(w.retries), w.random.IntN(3)):]
	case choice < 98:
		w.pass(time.Duration(1+w.random.IntN(1<<w.random.IntN(w.pace))) * time.Millisecond)
	case !w.calm:
		w.fault()
	}
}

func (w *world) fanOut() {
	if w.fanout < len(w.samples) {
		w.log = append(w.log, logRecord{sample: w.samples[w.fanout]})
		w.fanout++
		if w.fanout < len(w.samples) && w.samples[w.fanout].event != w.samples[w.fanout-1].event && w.random.IntN(3) == 0 {
			w.committed = w.fanout
		}
	}
}

func (w *world) read(reader *owner) {
	offset, _ := reader.core.Position(0)
	if offset >= int64(len(w.log)) {
		return
	}
	read := w.log[offset].sample
	if read == nil {
		reader.core.Wake(0, offset, w.log[offset].wakes)
		return
	}
	pointer := core.Pointer{Offset: offset, Endpoint: read.endpoint, Document: read.document, Created: epoch.UnixMilli()}
	if reader.core.Read(w.now, 0, pointer, core.Source{}, core.Mark{Offset: read.event, Endpoint: read.endpoint}) {
		w.note("repeat dropped", "offset %d", offset)
	}
}

// advanceRequest brings a request to its receiver, or its answer back. A dead owner's request can still arrive.
func (w *world) advanceRequest(index int) {
	moving := w.requests[index]
	switch {
	case moving.slow:
	case moving.report == nil:
		moving.report = new(w.receive(w.log[moving.job.Offset].sample))
	default:
		w.finish(index, *moving.report)
	}
}

func (w *world) finish(index int, report core.Report) {
	done := w.requests[index]
	w.requests = slices.Delete(w.requests, index, index+1)
	if !done.owner.dead {
		if entry := done.owner.core.Finish(w.now, done.job, report); entry != nil {
			done.owner.journal = append(done.owner.journal, &journaled{job: done.job, entry: entry})
		}
	}
}

func (w *world) receive(arrived *sample) core.Report {
	w.note("receive", "%s event %d", arrived.lane, arrived.event)
	if arrived.event < w.latest[arrived.lane] {
		w.violation = fmt.Sprintf("backwards: %s saw event %d after %d", arrived.lane, arrived.event, w.latest[arrived.lane])
	}
	w.latest[arrived.lane] = arrived.event
	for _, earlier := range w.samples {
		if earlier.lane == arrived.lane && earlier.event < arrived.event && !earlier.accepted && !earlier.deadLettered {
			w.violation = fmt.Sprintf("overtaken: %s saw event %d while %d was open", arrived.lane, arrived.event, earlier.event)
		}
	}
	if arrived.accepted {
		w.note("repeat seen", "")
	}
	if !w.calm && w.random.IntN(3) == 0 {
		return core.Report{Ending: core.Answered, Status: []int{500, 503, 429}[w.random.IntN(3)], RetryAfter: time.Second}
	}
	arrived.accepted = true
	return status(200)
}

// pass lets time go by. A request that reaches its deadline times out, seen by the receiver or not.
func (w *world) pass(length time.Duration) {
	w.now = w.now.Add(length)
	for index := len(w.requests) - 1; index >= 0; index-- {
		if late := w.requests[index]; !w.now.Before(late.deadline) {
			if late.slow {
				w.receive(w.log[late.job.Offset].sample)
			}
			w.finish(index, core.Report{Ending: core.TimedOut})
		}
	}
}

func (w *world) advanceJournal(writer *owner) {
	if len(writer.journal) == 0 {
		return
	}
	switch head := writer.journal[0]; {
	case head.inKafka:
		writer.core.Recorded(head.entry)
		writer.journal = writer.journal[1:]
	case head.entry.Result.DeadLetter():
		w.note("dead letter", "offset %d", head.job.Offset)
		w.log[head.job.Offset].sample.deadLettered, head.inKafka = true, true
	default:
		if head.inKafka = true; head.entry.Result == core.Retrying {
			w.retries = append(w.retries, logRecord{wakes: head.job.Offset})
		}
	}
}

func (w *world) advanceWrite(writer *owner) {
	switch {
	case writer.write == nil:
		if writes := writer.core.Writes(w.now); len(writes) > 0 {
			writer.write = writes[0]
		}
	case writer.verdict == nil:
		writer.verdict = new(w.ledger.apply(w.now, writer.token, writer.write))
	case !w.calm && w.random.IntN(8) == 0:
		w.note("lost reply", "owner %d", writer.token)
		writer.verdict = nil
	default:
		writer.core.Saved(w.now, writer.write, *writer.verdict)
		kind := map[bool]string{true: "fenced", false: "released"}[*writer.verdict == core.Fenced]
		writer.write, writer.verdict = nil, nil
		if _, owned := writer.core.Position(0); !owned {
			w.note(kind, "owner %d", writer.token)
			w.remove(writer)
		}
	}
}

func (l *ledgerModel) apply(now time.Time, token int, write *core.Write) core.Verdict {
	if token != l.token {
		return core.Fenced
	}
	if write.Sequence > l.sequence {
		l.sequence, l.position, l.activeAt = write.Sequence, write.Position, now
		if write.Release {
			l.activeAt = time.Time{}
		}
		maps.Copy(l.pages, write.Pages)
		maps.DeleteFunc(l.pages, func(_ int64, pointers []core.Pointer) bool { return len(pointers) == 0 })
		maps.Copy(l.marks, write.Marks)
		maps.Copy(l.health, write.Health)
	}
	return core.Applied
}

func (w *world) claim() {
	ledger := &w.ledger
	if end := ledger.activeAt.Add(core.Lease); !ledger.activeAt.IsZero() && end.After(ledger.unsafeUntil) {
		ledger.unsafeUntil = end
	}
	ledger.token, ledger.sequence, ledger.activeAt = ledger.token+1, 0, time.Time{}
	state := core.Ledger{
		Position: ledger.position, Marks: ledger.marks, Health: ledger.health,
		Unreleased: !ledger.unsafeUntil.IsZero(), LeaseLeft: ledger.unsafeUntil.Sub(w.now),
	}
	for _, first := range slices.Sorted(maps.Keys(ledger.pages)) {
		state.Pointers = append(state.Pointers, ledger.pages[first]...)
	}
	claimant := &owner{token: ledger.token, core: core.New(core.Config{
		MaxInFlight: 1 + w.random.IntN(8), Chance: w.random.Float64, Lookup: func(id ids.Endpoint) core.Settings { return w.settings[id] },
	})}
	claimant.core.Claim(w.now, 0, state)
	w.owners = append(w.owners, claimant)
}

func (w *world) remove(gone *owner) {
	gone.dead = true
	w.owners = slices.DeleteFunc(w.owners, func(each *owner) bool { return each == gone })
	if gone.token == w.ledger.token {
		w.claim()
	}
}

func (w *world) fault() {
	victim := w.owners[w.random.IntN(len(w.owners))]
	switch w.random.IntN(8) {
	case 0:
		w.note("crash", "owner %d", victim.token)
		w.remove(victim)
	case 1:
		w.note("stale owner", "owner %d", w.ledger.token)
		w.claim()
	case 2:
		victim.core.Revoke(0)
	case 3:
		w.fanout = w.committed
	case 4:
		w.setStatus(ids.Endpoint{byte(w.random.IntN(3))}, policy.Paused)
	default:
		w.setStatus(ids.Endpoint{byte(w.random.IntN(3))}, policy.Active)
	}
}

func (w *world) setStatus(id ids.Endpoint, to policy.Status) {
	settings := w.settings[id]
	if w.calm && settings.Status == to && w.ledger.health[id].Halt == core.NotHalted {
		return
	}
	if settings.Status, settings.StatusSince = to, w.now; to == policy.Active {
		settings.Activation++
	}
	w.settings[id] = settings
	for _, each := range w.owners {
		each.core.Refresh(w.now)
	}
}
