package simulation

import (
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

type task struct {
	job     *core.Job
	stored  *stored
	missing bool
	ended   time.Time
}

// promise is when a retry is due, for as long as nobody sets its endpoint active.
type promise struct {
	due        int64
	activation uint32
}

// work loads a job's record and makes its request.
func (s *sender) work(job *core.Job) {
	current := &task{job: job, stored: s.stored[job.Partition][job.Offset]}
	s.underWay++
	if job.GiveUp == "" {
		s.checkNotEarly(current)
	}
	s.later(pick(s.world, 1, 1, s.latency()), func() {
		if job.SizeUnknown && s.oneIn(2) {
			s.note("sized", s.name, current.stored.label)
			s.core.Sized(job, payloadSize(&current.stored.Event))
		}
		switch {
		case job.Offset < s.kafka.deliveries[job.Partition].start:
			s.note("missing", s.name, current.stored.label)
			current.missing = true
			s.finish(current, core.Report{Kind: core.Missing})
		case s.lossy && !s.calm && s.oneIn(10):
			s.finish(current, core.Report{Kind: core.NotStarted})
		case job.GiveUp != "":
			s.finish(current, core.Report{Kind: core.Loaded})
		case s.view.target(job.Endpoint).Deleted:
			s.finish(current, core.Report{Kind: core.NotStarted})
		case s.clock().After(job.StartBy):
			s.note("lease lapsed", s.name, current.stored.label)
			s.finish(current, core.Report{Kind: core.NotStarted})
		default:
			s.request(current)
		}
	})
}

// request can arrive at any time until its deadline, also after its sender has died.
func (s *sender) request(current *task) {
	timeout := current.job.Timeout
	outward, homeward := s.latency(), s.latency()
	if !s.calm && s.slowness > 0 && s.oneIn(8) {
		outward = timeout - s.upTo(100*time.Millisecond)
	}
	if !s.calm && !healthy(&current.stored.Event) && s.random.IntN(100) < s.hangingPercent {
		outward = timeout
	}
	late := outward+homeward >= timeout
	if late {
		s.later(timeout, func() {
			s.note("timed out", s.name, current.stored.label)
			s.finish(current, core.Report{Kind: core.TimedOut})
		})
	}
	if outward >= timeout {
		return
	}
	s.mayRepeat = s.mayRepeat || late
	s.requestsInTransit++
	s.after(outward, func() {
		s.requestsInTransit--
		report := s.answer(current.stored)
		s.observeRequest(s.name, current.stored, report.Status)
		if !late {
			s.later(homeward, func() { s.finish(current, report) })
		}
	})
}

func (s *sender) finish(current *task, report core.Report) {
	current.ended = s.clock()
	entry := s.journal.Finish(current.ended, current.job, report, current)
	if entry == nil {
		s.underWay--
	} else {
		if entry.Result == delivery.Retrying {
			// An attempt that ends while an activation is being carried out counts as made before it. The ledger has the activation only afterwards.
			s.promised[current.stored] = promise{entry.Schedule.Due, s.redis.ledgers[current.job.Partition].health[current.job.Endpoint].Activation}
		}
		switch {
		case current.job.GiveUp == core.TooManyWaiting:
			s.checkOverflow(current.stored)
		case entry.Result == delivery.Expired && !current.missing && !s.clocksJumped:
			s.fail("%s expired without having waited", current.stored.label)
		}
	}
	if report.Status != 200 && s.core.Census().BreakersOpen > 0 {
		s.note("breaker open", s.name, "")
	}
	s.step()
}

// checkNotEarly leaves out schedules in which a breaker opened, since its probes and its recovery go early.
func (s *sender) checkNotEarly(current *task) {
	made, job := s.promised[current.stored], current.job
	if made.due <= s.clock().UnixMilli() || made.activation != s.view.target(job.Endpoint).Activation || s.clocksJumped {
		return
	}
	s.note("early retry", s.name, current.stored.label)
	if s.happened["breaker open"] == 0 && !slices.ContainsFunc(s.view.interventions, func(asked core.Intervention) bool {
		return asked.Partition == job.Partition && asked.Offset == job.Offset && job.Attempt <= asked.Attempts+1
	}) {
		s.fail("%s is retried %d ms early", current.stored.label, made.due-s.clock().UnixMilli())
	}
}
