package simulation

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// sender stands for the goroutines of package sender, around a real core and journal.
type sender struct {
	*process
	core    *core.Core
	journal *core.Journal[*task]
	view    *snapshot
	// claims has a token of 0 for a partition that the core does not own.
	claims                    [2]claim
	polling, saving, watching bool
	// underWay counts its jobs, until they have ended and Kafka has their entries.
	underWay int
	// wakeAt is the earliest appointment of the loop's timer, or 0.
	wakeAt time.Duration
	// promised has the due time of each retry that this process scheduled.
	promised map[*stored]promise
}

func (w *world) newSender() *sender {
	s := &sender{process: w.newProcess("sender"), view: w.registry, promised: map[*stored]promise{}}
	s.core = core.New(core.Config{
		MaxInFlight: w.limits.maxInFlight, MaxInFlightBytes: w.limits.maxBytes, Thresholds: w.limits.thresholds, Chance: w.random.Float64,
		Reached:  func(_ string, reached limit.Name) { w.happened[string(reached)]++ },
		RunQueue: func() core.RunQueue { return core.RunQueue{Waiting: pick(w, 0, 1000), Cores: 1} },
		Lookup:   s.settings,
	})
	s.core.SetRetention(w.retention)
	s.core.Intervene(s.clock(), s.view.interventions)
	s.journal = core.NewJournal[*task](s.core)
	if w.limits.maxWaiting > 0 {
		s.keepCeilings()
	}
	return s
}

func (s *sender) settings(id ids.Endpoint) delivery.Settings {
	settings := s.view.target(id).Settings()
	if settings.PartnerID != healthyPartner {
		settings.MaxWaiting = s.limits.maxWaiting
	}
	return settings
}

// step is what the loop does after every event.
func (s *sender) step() {
	now := s.clock()
	jobs := s.core.Jobs(now)
	s.observeLimits(now, jobs)
	for _, job := range jobs {
		s.work(job)
	}
	if notes := s.journal.Round(now); len(notes) > 0 {
		s.record(notes)
	}
	if !s.saving {
		if writes := s.core.Writes(now); len(writes) > 0 {
			s.saving = true
			s.save(writes, s.claims)
		}
	}
	delay := max(s.core.NextWake(now).Sub(now), 10*time.Microsecond)
	if at := s.now + delay; s.claims != [2]claim{} && (s.wakeAt == 0 || at < s.wakeAt) {
		s.wakeAt = at
		s.later(delay, func() {
			if s.wakeAt == at {
				s.wakeAt = 0
				s.step()
			}
		})
	}
}

func (s *sender) watch() {
	if !s.watching {
		s.watching = true
		s.later(s.upTo(250*time.Millisecond)+s.latency(), func() {
			s.watching = false
			s.follow()
			s.step()
		})
	}
}

func (s *sender) follow() {
	if s.view == s.registry {
		return
	}
	var changed []ids.Endpoint
	for _, target := range s.registry.all {
		if target != s.view.target(target.ID) {
			changed = append(changed, target.ID)
		}
	}
	s.view = s.registry
	if s.oneIn(8) {
		s.core.RefreshAll()
	} else {
		s.core.Refresh(changed)
	}
	s.core.Intervene(s.clock(), s.view.interventions)
}

func (s *sender) poll() {
	if s.polling || s.claims == [2]claim{} {
		return
	}
	s.polling = true
	s.later(s.latency(), func() {
		s.polling = false
		for _, log := range s.kafka.deliveries {
			offset, owned := s.core.Position(log.number)
			if !owned {
				continue
			}
			// The consumer and a handover's own reading overlap, so a record can come twice.
			offset = max(0, offset-pick[int64](s.world, 0, 0, 0, 2))
			for end := min(log.end(), offset+1+s.random.Int64N(12)); offset < end; offset++ {
				s.read(log, offset)
			}
			if offset < log.end() {
				s.poll()
			}
		}
		s.step()
	})
}

func (s *sender) read(log *log, offset int64) {
	read := &log.messages[offset]
	if read.retry != nil {
		s.core.Wake(log.number, offset, read.retry.Offset)
		return
	}
	if read.delivery.RegistryVersion > s.view.version {
		s.follow()
	}
	arrival := core.Arrival{Partition: log.number, Pointer: read.delivery.Pointer(offset, read.written), Size: payloadSize(&read.delivery.Event)}
	arrival.Source, arrival.Watermark = read.delivery.Watermark()
	if s.core.Read(s.clock(), arrival) == core.Repeat {
		s.note("repeat dropped", s.name, s.stored[log.number][offset].label)
	}
}

// record repeats a round until Kafka has it.
func (s *sender) record(notes []core.Note[*task]) {
	round := make([]message, len(notes))
	for index, each := range notes {
		job, entry := each.Subject.job, each.Entry
		if each.Kind == core.RetryNote {
			retry := &record.Retry{Endpoint: job.Endpoint, Partition: job.Partition, Offset: job.Offset, Due: time.UnixMilli(entry.Schedule.Due)}
			tier, _ := names.TierFor(retry.Due.Sub(each.Subject.ended))
			round[index] = message{to: s.kafka.tiers[s.kafka.tier(tier.Topic)], retry: retry}
			continue
		}
		round[index] = message{to: &s.kafka.alerts, note: &note{each.Kind, entry.Result, entry.Schedule.Attempts, each.Subject.stored}}
		switch each.Kind {
		case core.OutcomeNote:
			round[index].to = &s.kafka.outcomes
		case core.DeadLetterNote:
			round[index].to = &s.kafka.letters
		default:
		}
	}
	s.produce(s.process, round, func(err error) {
		if err != nil {
			s.record(notes)
			return
		}
		if notes[0].Kind == core.OutcomeNote {
			s.underWay -= len(notes)
		}
		s.journal.Acknowledged()
		s.step()
	})
}

// save repeats writes until they have a verdict. Once sent, they arrive even if the sender dies.
func (s *sender) save(writes []*core.Write, claims [2]claim) {
	s.after(s.latency(), func() {
		verdicts := make([]delivery.Verdict, len(writes))
		for index, write := range writes {
			verdicts[index] = s.redis.write(claims[write.Partition], write)
			s.note([]string{"saved", "gap", "fenced"}[verdicts[index]], s.name, s.sprint("p%d write %d", int64(write.Partition), write.Sequence))
			s.checkLedger(write.Partition)
		}
		s.later(s.latency(), func() {
			if s.lossy && !s.calm && s.oneIn(5) {
				s.save(writes, claims)
				return
			}
			s.saving = false
			for index, write := range writes {
				s.core.Saved(s.clock(), write, verdicts[index])
				if _, owned := s.core.Position(write.Partition); !owned {
					s.lose(write.Partition, verdicts[index])
				}
			}
			s.step()
		})
	})
}
