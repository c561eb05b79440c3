package sender

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	// tailInterval is how often a partition is read during its handover.
	tailInterval    = 20 * time.Millisecond
	positionTimeout = time.Second
)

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
	if err := s.checkPosition(number, state); err != nil {
		return err
	}
	// The ledger may know of changes that this process's registry does not have yet. And if
	// Redis lost its data just now, this keeps an empty ledger from sending the whole topic again.
	if err := s.follow(s.reading); err != nil {
		return err
	}
	s.loop.adopt(number, claim, core.Restore(number, state))
	s.Logger.Debug("claimed a partition", zap.Int32("partition", number), zap.Int("pending", state.Pages.Len()))
	return nil
}

// checkPosition makes sure that the last record which the ledger has passed is one that it knows. Otherwise its offsets
// are those of another log, and would lead past deliveries. If Kafka cannot show the record now, nothing is concluded.
func (s *session) checkPosition(number int32, state delivery.Ledger) error {
	if state.Position == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(s.reading, positionTimeout)
	defer cancel()
	records, _ := s.payloads.Read(ctx, payload.Place{Partition: number, Offset: state.Position - 1})
	if len(records) == 0 || records[0].Offset != state.Position-1 {
		return nil
	}
	last, _ := decodeArrival(records[0]) // What cannot be decoded is no delivery.
	if last.delivery == nil || !state.Watermarks.Miss(last.delivery, time.Now()) {
		return nil
	}
	return fmt.Errorf("the ledger says that %s was read, but it holds a delivery that never was, so the topic was recreated or has lost records: "+
		"stop the senders and run `waybill restore FILE --all-ledgers`", record.Position(records[0]))
}

// giveBack is a handover that the rest of the group waits for.
func (s *session) giveBack(revoked kafka.Partitions) {
	s.awaited.Add(1)
	defer s.awaited.Add(-1)
	s.letGo(revoked)
}

// letGo is a handover that ends early if Redis is out of reach.
func (s *session) letGo(revoked kafka.Partitions) {
	ctx, cancel := context.WithCancel(s.working)
	defer cancel()
	defer context.AfterFunc(s.cutOff, cancel)()
	s.handOver(ctx, revoked)
}

// handOver returns when the partitions are released. The consumer has stopped fetching them
// by now, so it reads on by itself: an endpoint that hangs must not hold up new deliveries to the others.
func (s *session) handOver(ctx context.Context, revoked kafka.Partitions) {
	draining := s.loop.revoke(slices.Concat(slices.Collect(maps.Values(revoked))...))
	for len(draining) > 0 && wait.For(ctx, tailInterval) {
		for number, over := range draining {
			select {
			case <-over:
				delete(draining, number)
			default:
				s.tail(ctx, number)
			}
		}
	}
}

// tail ignores errors, since the next owner reads whatever it could not. It leaves
// a position of 0 alone, because only the consumer can tell that from a ledger that was lost.
func (s *session) tail(ctx context.Context, number int32) {
	if position := s.loop.position(number); position > 0 {
		if records, err := s.payloads.Read(ctx, payload.Place{Partition: number, Offset: position}); err == nil {
			_ = s.feed(ctx, records)
		}
	}
}
