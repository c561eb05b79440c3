package notifier

import (
	"slices"
	"time"

	"golang.org/x/time/rate"
)

const (
	// One partner's messages go at partnerPerSecond after partnerBurst, on each channel of a process. That leaves most of its rate free.
	partnerPerSecond, partnerBurst = 2, 60
	// never is the wait when only news can give a courier more to do.
	never = time.Duration(1<<63 - 1)
)

// party is who takes turns: a partner for its own alerts, and apart from that for the supervisors' digests of its dead letters.
type party struct {
	audience  audience
	partnerID string
}

// turns decides which queue a courier tries next, without I/O or a clock. It has only names of queues that were seen
// to be due. Redis has the last word, so a name that another process has served meanwhile costs one claim in vain.
type turns struct {
	pace *rate.Limiter
	// free is how many more tries may be under way.
	free int
	// line has the parties, with the one that was served last at its end.
	line    []*turn
	parties map[party]*turn
	known   map[queue]bool
	// failing has the parties that have found the channel unavailable since it last answered.
	failing     map[party]bool
	pausedUntil time.Time
}

// turn is one party's place in the line. It has one try under way at most, so slow recipients hold up nobody else's.
type turn struct {
	party
	due         []queue
	pace        *rate.Limiter
	trying      bool
	outages     int64
	pausedUntil time.Time
}

func newTurns(of channel) *turns {
	return &turns{
		pace: rate.NewLimiter(of.perSecond, of.burst), free: of.atOnce,
		parties: map[party]*turn{}, known: map[queue]bool{}, failing: map[party]bool{},
	}
}

// add does nothing for a queue that is in line already.
func (t *turns) add(owner party, due queue) {
	if t.known[due] {
		return
	}
	t.known[due] = true
	if t.parties[owner] == nil {
		t.parties[owner] = &turn{party: owner, pace: rate.NewLimiter(partnerPerSecond, partnerBurst)}
		t.line = append(t.line, t.parties[owner])
	}
	t.parties[owner].due = append(t.parties[owner].due, due)
}

// take returns a queue, for whose party finish must be called. Without one, it says how long to wait.
func (t *turns) take(now time.Time) (party, queue, time.Duration) {
	if t.free == 0 {
		return party{}, "", never
	}
	if wait := max(t.pausedUntil.Sub(now), untilToken(t.pace, now)); wait > 0 {
		return party{}, "", wait
	}
	soonest := never
	for index, each := range t.line {
		if each.trying || len(each.due) == 0 {
			continue
		}
		if wait := max(each.pausedUntil.Sub(now), untilToken(each.pace, now)); wait > 0 {
			soonest = min(soonest, wait)
			continue
		}
		taken := each.due[0]
		each.due, each.trying = each.due[1:], true
		delete(t.known, taken)
		t.line = append(slices.Delete(t.line, index, index+1), each)
		t.free--
		return each.party, taken, 0
	}
	t.forgetIdle(now)
	return party{}, "", soonest
}

// finish says whether the party has used up its rate. The outcome is zero if there was nothing to claim.
func (t *turns) finish(now time.Time, served party, ended outcome) (paced bool) {
	own := t.parties[served]
	own.trying = false
	t.free++
	switch ended.result {
	case "":
		return false
	case unavailable:
		// The server may be failing on one party's recipients alone. So the channel's pause grows only with each further party.
		t.failing[served] = true
		own.pausedUntil = now.Add(outagePause(own.outages))
		own.outages++
		if until := now.Add(max(outagePause(int64(len(t.failing)-1)), ended.retryAfter)); until.After(t.pausedUntil) {
			t.pausedUntil = until
		}
		return false
	default:
		// A message is paid for once it has gone, so the wait is for the next one's token.
		t.pace.ReserveN(now, 1)
		own.pace.ReserveN(now, 1)
		own.outages = 0
		clear(t.failing)
		return untilToken(own.pace, now) > 0
	}
}

// forgetIdle drops the parties of which nothing needs to be remembered.
func (t *turns) forgetIdle(now time.Time) {
	t.line = slices.DeleteFunc(t.line, func(each *turn) bool {
		idle := !each.trying && len(each.due) == 0 && now.After(each.pausedUntil) && each.pace.TokensAt(now) >= partnerBurst
		if idle {
			delete(t.parties, each.party)
		}
		return idle
	})
}

func untilToken(pace *rate.Limiter, now time.Time) time.Duration {
	return time.Duration(max(0, 1-pace.TokensAt(now)) / float64(pace.Limit()) * float64(time.Second))
}
