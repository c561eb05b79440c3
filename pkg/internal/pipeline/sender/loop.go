package sender

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
)

// stuckAfter is how long a handover with no request in flight waits for Kafka or Redis.
const stuckAfter = 10 * time.Second

var errStuck = errors.New("could not release a partition, because Kafka or Redis took no write; its next owner may repeat each lane's latest delivery")

// loop is the one goroutine that touches the core. It never waits for I/O: the journal and
// the ledger each have one write under way, and the next carries whatever has gathered meanwhile.
type loop struct {
	*session
	core  *core.Core
	owned map[int32]*ownership
	// registryVersion is what the core last saw.
	registryVersion int64

	calls    chan call
	jobs     chan *core.Job
	finished chan *task
	// workers is never less than outstanding, so a job never waits for one.
	workers, outstanding, busiest int

	notes       *core.Journal[*task]
	toJournal   chan []note
	fromJournal chan struct{}

	toSave   chan []ledger.Write
	fromSave chan saved
	saving   bool
	unsaved  []*core.Write

	nextChores, stuckSince, nextStrandedReport time.Time
}

type call struct {
	run  func(now time.Time)
	done chan struct{}
}

func newLoop(owner *session) *loop {
	decider := core.New(core.Config{
		MaxInFlight: owner.MaxInFlight,
		Lookup:      func(id ids.Endpoint) delivery.Settings { return owner.Registry.Target(id).Settings() },
		Chance:      rand.Float64,
		Crowd:       crowdReader(),
	})
	return &loop{
		session: owner, core: decider, notes: core.NewJournal[*task](decider), owned: map[int32]*ownership{},
		calls: make(chan call), jobs: make(chan *core.Job, 1024), finished: make(chan *task, 1024),
		toJournal: make(chan []note, 1), fromJournal: make(chan struct{}, 1),
		toSave: make(chan []ledger.Write, 1), fromSave: make(chan saved, 1),
	}
}

// do runs a function on the loop and waits for it. After the loop has ended, it does nothing.
func (l *loop) do(run func(now time.Time)) {
	done := make(chan struct{})
	select {
	case l.calls <- call{run, done}:
		<-done
	case <-l.working.Done():
	}
}

func (l *loop) run() {
	defer close(l.jobs)
	defer l.report(core.Census{})
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-l.working.Done():
			return
		case <-timer.C:
		case next := <-l.calls:
			next.run(time.Now())
			close(next.done)
		case done := <-l.finished:
			l.finish(time.Now(), done)
		case <-l.fromJournal:
			l.notes.Acknowledged()
		case result := <-l.fromSave:
			l.saving = false
			l.applyVerdicts(result)
		}
		// They are counted before the clock is read, so that no retry is timed from before its attempt ended.
		count := len(l.finished)
		now := time.Now()
		for range count {
			l.finish(now, <-l.finished)
		}
		l.step(now)
		timer.Reset(l.core.NextWake(now).Sub(now))
		if l.core.Crowded(now) {
			// Each job that ends would otherwise wake the loop for itself alone.
			runtime.Gosched()
		}
	}
}

func (l *loop) finish(now time.Time, done *task) {
	l.outstanding--
	done.entry = l.notes.Finish(now, done.job, done.result.Report, done)
}

func (l *loop) applyVerdicts(result saved) {
	now := time.Now()
	for index, write := range l.unsaved {
		verdict := result.verdicts[index]
		l.core.Saved(now, write, verdict)
		owned := l.owned[write.Partition]
		if verdict == delivery.Fenced && !owned.revoked {
			// Joining again is how to learn whether Kafka still assigns it to us.
			l.end(fmt.Errorf("another process has claimed partition %d", write.Partition))
		}
		if _, still := l.core.Position(write.Partition); !still {
			close(owned.over)
			delete(l.owned, write.Partition)
		}
	}
}

func (l *loop) step(now time.Time) {
	if version := l.Registry.Version(); version != l.registryVersion {
		l.registryVersion = version
		l.core.Refresh(now)
	}
	for _, job := range l.core.Jobs(now) {
		if l.outstanding++; l.outstanding > l.workers {
			l.workers++
			l.goroutines.Go(l.work)
		}
		l.dispatch(job)
	}
	l.busiest = max(l.busiest, l.outstanding)
	if round := l.notes.Round(now); len(round) > 0 {
		l.toJournal <- round
	}
	if !l.saving {
		var writes []ledger.Write
		l.unsaved = l.core.Writes(now)
		for _, write := range l.unsaved {
			writes = append(writes, ledger.Write{Claim: l.owned[write.Partition].claim, LedgerWrite: &write.LedgerWrite})
		}
		if l.saving = len(writes) > 0; l.saving {
			l.toSave <- writes
		}
	}
	if !now.Before(l.nextChores) {
		l.nextChores = now.Add(time.Second)
		l.chores(now)
	}
}

func (l *loop) dispatch(job *core.Job) {
	select {
	case l.jobs <- job:
	case <-l.working.Done():
	}
}
