package sender

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
)

// loop is the one goroutine that touches the core. It never waits for I/O: the journal and
// the ledger each have one write under way, and the next carries whatever has gathered meanwhile.
// Other goroutines reach it through the methods in calls.go.
type loop struct {
	Role
	life    *lifetime
	workers *workerPool
	asked   questions
	journal *journalWriter
	saver   *ledgerWriter
	calls   chan call

	core  *core.Core
	notes *core.Journal[*task]
	owned map[int32]*ownership
	// saving has the writes that the ledgerWriter is at.
	saving      []*core.Write
	savingSince time.Time
	// registryVersion is what the core last saw.
	registryVersion int64

	nextHousekeeping, stuckSince, nextStrandedReport time.Time
}

// ownership is the loop's record of one claimed partition.
type ownership struct {
	claim   ledger.Claim
	revoked bool
	// over is closed when the partition is released or fenced.
	over chan struct{}
}

func newLoop(role Role, life *lifetime, workers *workerPool, asked questions, journal *journalWriter, saver *ledgerWriter) *loop {
	decider := core.New(core.Config{
		MaxInFlight: role.MaxInFlight, MaxInFlightBytes: role.MaxInFlightBytes, MaxWaiting: role.MaxWaiting,
		Lookup:   func(id ids.Endpoint) delivery.Settings { return role.Registry.Target(id).Settings() },
		Chance:   rand.Float64,
		RunQueue: runQueueReader(),
		Reached:  role.Limits.Reached,
	})
	return &loop{
		Role: role, life: life, workers: workers, asked: asked, journal: journal, saver: saver, calls: make(chan call),
		core: decider, notes: core.NewJournal[*task](decider), owned: map[int32]*ownership{},
	}
}

// run tells the core of one event, and then carries out what the core has decided.
func (l *loop) run() {
	defer l.workers.close()
	defer l.report(core.Census{})
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-l.life.working.Done():
			return
		case <-timer.C:
		case next := <-l.calls:
			next.run(time.Now())
			close(next.done)
		case done := <-l.workers.finished:
			l.finish(time.Now(), done)
		case asked := <-l.asked.upcoming:
			asked.answer <- l.core.Upcoming(asked.job)
		case loaded := <-l.asked.sized:
			l.core.Sized(loaded.job, loaded.bytes)
		case <-l.journal.acknowledged:
			l.notes.Acknowledged()
			l.stuckSince = time.Now()
		case verdicts := <-l.saver.verdicts:
			l.saved(time.Now(), verdicts)
		}
		for range len(l.asked.sized) {
			loaded := <-l.asked.sized
			l.core.Sized(loaded.job, loaded.bytes)
		}
		// They are counted before the clock is read, so that no retry is timed from before its attempt ended.
		count := len(l.workers.finished)
		now := time.Now()
		for range count {
			l.finish(now, <-l.workers.finished)
		}
		l.step(now)
		pause := l.core.NextWake(now).Sub(now)
		timer.Reset(pause)
		// Under overload, each job that ends would otherwise wake the loop for itself alone. And a loop with slices to do would keep its core.
		if l.core.Overloaded(now) || pause <= 0 {
			runtime.Gosched()
		}
	}
}

func (l *loop) finish(now time.Time, done *task) {
	l.workers.collected()
	done.entry = l.notes.Finish(now, done.job, done.result.Report, done)
	if done.delivery != nil && (done.entry == nil || !done.entry.Result.DeadLetter()) {
		done.payload, done.delivery.Event.Data = nil, nil
	}
}

// saved takes a verdict for each write in saving.
func (l *loop) saved(now time.Time, verdicts []delivery.Verdict) {
	for index, write := range l.saving {
		l.core.Saved(now, write, verdicts[index])
		owned := l.owned[write.Partition]
		if verdicts[index] == delivery.Fenced && !owned.revoked {
			// Joining again is how to learn whether Kafka still assigns it to us.
			l.life.end(fmt.Errorf("another process has claimed partition %d", write.Partition))
		}
		if _, still := l.core.Position(write.Partition); !still {
			close(owned.over)
			delete(l.owned, write.Partition)
		}
	}
	l.saving = nil
}

// refresh tells the core what has changed in the registry.
func (l *loop) refresh() {
	if l.Registry.Version() == l.registryVersion {
		return
	}
	changed, version, all := l.Registry.ChangedSince(l.registryVersion)
	l.registryVersion = version
	if all {
		l.core.RefreshAll()
	} else {
		l.core.Refresh(changed)
	}
}

func (l *loop) step(now time.Time) {
	l.refresh()
	for _, job := range l.core.Jobs(now) {
		l.workers.start(job)
	}
	if round := l.notes.Round(now); len(round) > 0 {
		l.journal.rounds <- round
	}
	if len(l.saving) == 0 {
		l.save(now)
	}
	if !now.Before(l.nextHousekeeping) {
		l.nextHousekeeping = now.Add(time.Second)
		l.housekeeping(now)
	}
}

func (l *loop) save(now time.Time) {
	l.saving = l.core.Writes(now)
	if len(l.saving) == 0 {
		return
	}
	writes := make([]ledger.Write, len(l.saving))
	for index, write := range l.saving {
		writes[index] = ledger.Write{Claim: l.owned[write.Partition].claim, LedgerWrite: &write.LedgerWrite}
	}
	l.savingSince = now
	l.saver.writes <- writes
}
