//go:build linux

package core_test

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

const (
	scaleWaiting, scaleEndpoints, scalePartitions = 10_000_000, 100_000, 12
	// The first endpoint has half of all deliveries, and is its partner's only one. Other partners have a thousand.
	giant = 0
)

// scale is the sender's loop around a large core. Kafka and Redis answer by the next step, and receivers as status says.
type scale struct {
	core     *core.Core
	journal  *core.Journal[*core.Job]
	now      time.Time
	settings []delivery.Settings
	offsets  [scalePartitions]int64
	status   int
	// verdict is for the next write of the giant's partition.
	verdict delivery.Verdict

	running []*core.Job
	saving  []*core.Write
	writing bool
	// steps has the CPU time of each step of the phase under way. A noisy machine's pauses are not in it, but the collector's assists are.
	steps   []time.Duration
	slowest time.Duration
}

func scaleID(endpoint int) (id ids.Endpoint) {
	binary.BigEndian.PutUint32(id[:], uint32(endpoint))
	return id
}

func threadTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &used) // Linux always has this clock.
	return time.Duration(used.Nano())
}

func liveHeap() float64 {
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	return float64(memory.HeapAlloc)
}

// step is one turn of the loop: an event, which may be nil, and all that follows from it.
func (s *scale) step(event func()) {
	started := threadTime()
	if event != nil {
		event()
	}
	if s.writing {
		s.journal.Acknowledged()
	}
	for _, write := range s.saving {
		verdict := delivery.Applied
		if write.Partition == giant {
			verdict, s.verdict = s.verdict, delivery.Applied
		}
		s.core.Saved(s.now, write, verdict)
	}
	for _, job := range s.running {
		report := status(s.status)
		if job.GiveUp != "" {
			report = core.Report{Kind: core.Loaded}
		}
		s.journal.Finish(s.now, job, report, job)
	}
	s.running = append(s.running[:0], s.core.Jobs(s.now)...)
	s.writing = len(s.journal.Round(s.now)) > 0
	s.saving = s.core.Writes(s.now)
	s.core.NextWake(s.now)
	s.steps = append(s.steps, threadTime()-started)
	s.now = s.now.Add(time.Millisecond)
}

// phase runs an event and then some steps, with the shell's upkeep every second.
func (s *scale) phase(name string, steps int, event func()) {
	s.step(event)
	for index := range steps {
		if index%1000 != 0 {
			s.step(nil)
			continue
		}
		s.step(func() { s.core.Census() })
		for from, first := int64(0), true; first || from != 0; first = false {
			var loads []core.Load
			s.step(func() { loads, from = s.core.Loads(from) })
			for _, load := range loads {
				ceiling := load.Ceiling(nil)
				s.step(func() { s.core.SetCeiling(s.now, ceiling) })
			}
		}
		if len(s.running) > 0 {
			s.step(func() { s.core.Upcoming(s.running[0]) })
		}
	}
	slices.Sort(s.steps)
	slowest, census := s.steps[len(s.steps)-1], s.core.Census()
	fmt.Printf("%-52s %6d steps, p99 %5.2f ms, slowest %5.2f ms; then %8d waiting, %5d breakers open\n",
		name, len(s.steps), s.steps[len(s.steps)*99/100].Seconds()*1000, slowest.Seconds()*1000, census.Pending, census.BreakersOpen)
	s.steps, s.slowest = s.steps[:0], max(s.slowest, slowest)
}

func (s *scale) change(from, to int, edit func(*delivery.Settings)) (tell func()) {
	var changed []ids.Endpoint
	for endpoint := from; endpoint < to; endpoint++ {
		edit(&s.settings[endpoint])
		changed = append(changed, scaleID(endpoint))
	}
	return func() { s.core.Refresh(changed) }
}

func (s *scale) rules(edit func(*policy.Policy)) func(*delivery.Settings) {
	return func(settings *delivery.Settings) {
		settings.Policy = new(*settings.Policy)
		edit(settings.Policy)
	}
}

func activate(settings *delivery.Settings) {
	settings.Status = policy.Active
	settings.Activation++
}

// BenchmarkScale has ten million deliveries, each its own document, wait at 100,000 endpoints. It then does all that could make a step long.
func BenchmarkScale(b *testing.B) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	for b.Loop() {
		s := &scale{now: epoch, settings: make([]delivery.Settings, scaleEndpoints), status: 500}
		rules := policy.Resolve()
		rules.GiveUpAfter = time.Minute
		for endpoint := range s.settings {
			s.settings[endpoint] = delivery.Settings{PartnerID: fmt.Sprint((endpoint + 999) / 1000), Policy: &rules, Status: policy.Paused, StatusSince: epoch, Activation: 1}
		}
		before := liveHeap()
		s.core = core.New(core.Config{
			MaxInFlight: 1024, MaxInFlightBytes: 256 << 20, MaxWaiting: 5_000_000, Chance: func() float64 { return 0 },
			Lookup:   func(id ids.Endpoint) delivery.Settings { return s.settings[binary.BigEndian.Uint32(id[:])] },
			RunQueue: func() core.RunQueue { return core.RunQueue{Cores: 1000} },
		})
		s.journal = core.NewJournal[*core.Job](s.core)
		for number := range int32(scalePartitions) {
			s.core.Claim(s.now, core.Restore(number, delivery.Ledger{}))
		}
		for first := 0; first < scaleWaiting; first += core.MaxReads {
			s.step(func() { s.read(first, first+core.MaxReads) })
		}
		s.phase("reading them", 100, nil)
		b.ReportMetric((liveHeap()-before)/scaleWaiting, "bytes/waiting")

		s.phase("a change of the registry that may concern all", 1000, s.core.RefreshAll)
		s.phase("the giant is set active, and is down", 62_000, s.change(giant, giant+1, activate))
		s.phase("it is set active again", 2000, s.change(giant, giant+1, activate))
		s.phase("its ordering changes", 2000, s.change(giant, giant+1, s.rules(func(p *policy.Policy) { p.Ordering = policy.Unordered })))
		s.verdict = delivery.Gap
		s.phase("Redis loses its partition's ledger", 2000, func() { s.read(0, 1) })
		s.phase("its max_waiting is lowered", 5000, s.change(giant, giant+1, func(settings *delivery.Settings) { settings.MaxWaiting = 4_900_000 }))
		s.phase("its deliveries pass their hold", 3000, s.change(giant, giant+1, s.rules(func(p *policy.Policy) { p.Hold = time.Second })))
		s.phase("it is deleted", 3000, s.change(giant, giant+1, func(settings *delivery.Settings) { settings.Policy, settings.Deleted = nil, true }))
		s.phase("all the others are set active, and are down", 1500, s.change(1, scaleEndpoints, activate))
		s.status = 200
		s.phase("they recover", 1000, nil)
		s.phase("a partition is lost", 200, func() { s.core.Claim(s.now, core.Restore(1, delivery.Ledger{})) })
		b.ReportMetric(s.slowest.Seconds()*1000, "ms/slowest-step")
	}
}

func (s *scale) read(first, end int) {
	for index := first; index < end; index++ {
		endpoint := giant
		if index%2 == 1 {
			endpoint = 1 + index/2%(scaleEndpoints-1)
		}
		number := int32(endpoint % scalePartitions)
		offset := s.offsets[number]
		s.offsets[number]++
		pointer := delivery.Pointer{Offset: offset, Endpoint: scaleID(endpoint), Document: uint64(index + 2), Created: s.now.UnixMilli()}
		s.core.Read(s.now, core.Arrival{Partition: number, Pointer: pointer, Size: 1200, Watermark: delivery.Watermark{Offset: offset}})
	}
}
