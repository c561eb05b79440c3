package sender

import (
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
)

// tailInterval is how often a partition is read during its handover.
const tailInterval = 20 * time.Millisecond

func (s *session) claim(assigned kafka.Partitions) {
	for _, numbers := range assigned {
		for _, number := range numbers {
			if err := s.claimOne(number); err != nil {
				s.end(err)
				return
			}
		}
	}
}

func (s *session) claimOne(number int32) error {
	// A Redis that has lost its data must not be claimed in.
	if err := s.Registry.Sync(s.reading); err != nil {
		return err
	}
	claim, state, err := s.Ledger.Claim(s.reading, number)
	if err != nil {
		return err
	}
	// The ledger may know of changes that this process's registry does not have yet. And if
	// Redis lost its data just now, this keeps an empty ledger from sending the whole topic again.
	if err := s.follow(s.reading); err != nil {
		return err
	}
	s.loop.adopt(number, claim, state)
	s.Logger.Debug("claimed a partition", zap.Int32("partition", number), zap.Int("pending", len(state.Pointers)))
	return nil
}

func (s *session) handOverAll() { s.handOver(kafka.Partitions{"": s.loop.partitions()}) }

// giveBack is a handover that the rest of the group waits for.
func (s *session) giveBack(revoked kafka.Partitions) {
	s.awaited.Add(1)
	defer s.awaited.Add(-1)
	s.handOver(revoked)
}

// handOver returns when the partitions are released. The consumer has stopped fetching them
// by now, so it reads on by itself: an endpoint that hangs must not hold up new deliveries to the others.
func (s *session) handOver(revoked kafka.Partitions) {
	draining := s.loop.revoke(slices.Concat(slices.Collect(maps.Values(revoked))...))
	for len(draining) > 0 && wait.For(s.working, tailInterval) {
		for number, over := range draining {
			select {
			case <-over:
				delete(draining, number)
			default:
				s.tail(number)
			}
		}
	}
}

// tail ignores errors, since the next owner reads whatever it could not. It leaves
// a position of 0 alone, because only the consumer can tell that from a ledger that was lost.
func (s *session) tail(number int32) {
	if position := s.loop.position(number); position > 0 {
		if records, err := s.payloads.Read(s.working, payload.Place{Partition: number, Offset: position}); err == nil {
			_ = s.feed(s.working, records)
		}
	}
}
