package simulation

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

// limits are those of a schedule's senders. Most are tiny in most schedules, so that a few deliveries reach them.
type limits struct {
	maxInFlight, maxBytes int
	// maxWaiting is 0 for none. The healthy partner never has one.
	maxWaiting int64
	thresholds core.Thresholds
}

const largePayload, smallPayload = 2 << 10, 500

func payloadSize(published *event.Event) int {
	if healthy(published) {
		return smallPayload
	}
	return largePayload
}

func (w *world) chooseLimits() {
	w.limits = limits{
		maxInFlight: pick(w, 1, 3, 1024), maxBytes: pick(w, 4<<10, 64<<10, 256<<20), maxWaiting: pick[int64](w, 0, 0, 0, 0, 0, 2, 5),
		thresholds: core.DefaultThresholds,
	}
	if w.oneIn(4) {
		return
	}
	chosen := &w.limits.thresholds
	for _, each := range []*int{
		&chosen.ChoreWork, &chosen.TurnWork, &chosen.MaxDirtyPages, &chosen.MaxUnsaved, &chosen.BatchNotes, &chosen.BatchBytes,
		&chosen.AssuredJobs, &chosen.MaxRetrying, &chosen.Backlog, &chosen.PartnerBacklog,
	} {
		*each = pick(w, 1, 2, *each)
	}
	chosen.StepWork, chosen.BreakerLanes, chosen.LeastPace = pick(w, 1, 4, chosen.StepWork), pick(w, 2, 3, chosen.BreakerLanes), pick(w, 20, chosen.LeastPace)
}

// observeLimits notes which gates are closed, and checks that the budget of bytes holds.
func (s *sender) observeLimits(now time.Time, started []*core.Job) {
	census := s.core.Census()
	s.count("paced", census.Paced > 0)
	s.count("chore in slices", census.WithChores > 0)
	s.count("unsaved limit", census.Unsaved >= s.limits.thresholds.MaxUnsaved)
	s.count("overloaded", s.core.Overloaded(now))
	// The last job may overdraw it, by what is charged for a payload of unknown size.
	if most := s.limits.maxBytes + max(1<<20, s.limits.maxBytes/8); len(started) > 0 && census.RunningBytes > most {
		s.fail("jobs hold %d bytes, of a budget of %d", census.RunningBytes, s.limits.maxBytes)
	}
}

func (w *world) count(what string, happens bool) {
	if happens {
		w.happened[what]++
	}
}

// keepCeilings follows the sender's goroutine of that name. Redis has each partition's loads for a few seconds.
func (s *sender) keepCeilings() {
	s.later(time.Second+s.latency(), func() {
		var loads []core.Load
		for from, first := int64(0), true; first || from != 0; first = false {
			var some []core.Load
			some, from = s.core.Loads(from)
			loads = append(loads, some...)
		}
		elsewhere := map[string][]int{}
		for number := range s.reports {
			report := &s.reports[number]
			if _, owned := s.core.Position(int32(number)); owned {
				*report = loadReport{s.now, loads}
			} else if s.now-report.at < 5*time.Second {
				for _, load := range report.loads {
					elsewhere[load.PartnerID] = append(elsewhere[load.PartnerID], load.Backlogs[int32(number)]...)
				}
			}
		}
		s.later(s.latency(), func() {
			for _, load := range loads {
				s.core.SetCeiling(s.clock(), load.Ceiling(elsewhere[load.PartnerID]))
			}
			s.step()
			s.keepCeilings()
		})
	})
}

type loadReport struct {
	at    time.Duration
	loads []core.Load
}

// checkOverflow requires that a partner who loses a delivery to its max_waiting has had more than that. A sender counts
// what it has not saved the end of, and after a fault the senders' counts may be of different times, so only then is this loose.
func (w *world) checkOverflow(lost *stored) {
	w.note("overflow", "", lost.label)
	partnerID := lost.Event.PartnerID
	count := w.mostWaiting[partnerID]
	if len(w.faults) > 0 || w.slowness > 0 {
		count = w.countStored(func(each *stored) bool { return each.Event.PartnerID == partnerID })
	}
	if w.limits.maxWaiting == 0 || healthy(&lost.Event) || count <= w.limits.maxWaiting {
		w.fail("%s is given up for a max_waiting of %d, with at most %d waiting", lost.label, w.limits.maxWaiting, count)
	}
}

func (w *world) countStored(counts func(*stored) bool) (count int64) {
	for _, partition := range w.stored {
		for _, each := range partition {
			if each != nil && counts(each) {
				count++
			}
		}
	}
	return count
}

func (w *world) observeWaiting(partnerID string) {
	if w.limits.maxWaiting > 0 {
		waiting := w.countStored(func(each *stored) bool { return each.Event.PartnerID == partnerID && !each.ended })
		w.mostWaiting[partnerID] = max(w.mostWaiting[partnerID], waiting)
	}
}

// withinMaxWaiting allows one more for each endpoint, since senders round their shares of the limit up.
func (w *world) withinMaxWaiting() bool {
	if w.limits.maxWaiting == 0 {
		return true
	}
	var pointers []delivery.Pointer
	for number := range w.redis.ledgers {
		pointers = append(pointers, w.redis.ledgers[number].pointers()...)
	}
	for _, partnerID := range w.partners {
		waiting, most := int64(0), w.limits.maxWaiting
		for _, each := range pointers {
			if w.registry.target(each.Endpoint).PartnerID == partnerID {
				waiting++
			}
		}
		if len(w.assignments) > 1 {
			most += int64(len(w.registry.of(partnerID)))
		}
		if waiting > most {
			return false
		}
	}
	return true
}
