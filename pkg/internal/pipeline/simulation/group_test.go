package simulation

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
)

// assignment is what the senders' group says of one partition. A stale owner is no longer named here, and works on.
type assignment struct {
	owner    *sender
	claiming *sender
}

// assign finds an owner for each partition that has none.
func (w *world) assign() {
	first := w.random.IntN(len(w.senders))
	for number := range int32(len(w.assignments)) {
		current := &w.assignments[number]
		if current.owner != nil && !current.owner.dead || current.claiming != nil && !current.claiming.dead {
			continue
		}
		*current = assignment{}
		for _, candidate := range []*sender{w.senders[first], w.senders[1-first]} {
			// A process that still holds a partition joins again only when it has let go.
			if candidate.claims[number].token == 0 {
				current.claiming = candidate
				candidate.claim(number)
				break
			}
		}
	}
}

func (s *sender) claim(number int32) {
	s.later(s.latency(), func() {
		made, found := s.redis.claim(number)
		s.note("claimed", s.name, s.sprint("p%d with %d pointers, lease left %d ms", int64(number), int64(found.Pages.Len()), found.LeaseLeft.Milliseconds()))
		s.later(s.latency(), func() {
			s.follow()
			clear(s.promised)
			s.core.Claim(s.clock(), core.Restore(number, found))
			s.claims[number], s.assignments[number] = made, assignment{owner: s}
			s.poll()
			s.step()
		})
	})
}

func (s *sender) revoke(number int32) {
	s.later(time.Microsecond, func() {
		s.core.Revoke(number)
		s.step()
	})
}

func (s *sender) revokeIfLost(number int32) {
	if s.assignments[number].owner != s {
		s.revoke(number)
	}
}

// lose follows a release or a fencing.
func (s *sender) lose(number int32, verdict delivery.Verdict) {
	if verdict == delivery.Applied {
		s.note("released", s.name, s.sprint("p%d", int64(number)))
	}
	s.claims[number] = (claim{})
	if s.assignments[number].owner == s {
		s.assignments[number].owner = nil
	}
	s.assign()
}
