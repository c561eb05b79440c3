package sender

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
)

// This file has what other goroutines ask of the loop. After the loop has ended, each call does nothing.

type call struct {
	run  func(now time.Time)
	done chan struct{}
}

// do runs a function on the loop and waits for it.
func (l *loop) do(run func(now time.Time)) {
	done := make(chan struct{})
	select {
	case l.calls <- call{run, done}:
		<-done
	case <-l.life.working.Done():
	}
}

// adopt starts work on a partition whose ledger has been claimed.
func (l *loop) adopt(number int32, claim ledger.Claim, restored *core.Partition) {
	l.do(func(now time.Time) {
		l.core.Claim(now, restored)
		l.owned[number] = &ownership{claim: claim, over: make(chan struct{})}
	})
}

// revoke begins the handover of those partitions that are owned, and returns for each a channel that is closed when it is over.
func (l *loop) revoke(numbers []int32) map[int32]<-chan struct{} {
	over := map[int32]<-chan struct{}{}
	l.do(func(time.Time) {
		for _, number := range numbers {
			if owned := l.owned[number]; owned != nil {
				l.core.Revoke(number)
				owned.revoked = true
				over[number] = owned.over
			}
		}
	})
	return over
}

func (l *loop) partitions() (numbers []int32) {
	l.do(func(time.Time) { numbers = slices.Collect(maps.Keys(l.owned)) })
	return numbers
}

// position returns the next offset to read, or -1 for a partition whose claim failed or is over.
func (l *loop) position(number int32) int64 {
	position := int64(-1)
	l.do(func(time.Time) {
		if next, owned := l.core.Position(number); owned {
			position = next
		}
	})
	return position
}

func (l *loop) intervene(standing []core.Intervention) {
	l.do(func(now time.Time) { l.core.Intervene(now, standing) })
}

// loads takes a step of the loop for each slice.
func (l *loop) loads() (all []core.Load) {
	for from, first := int64(0), true; first || from != 0; first = false {
		var some []core.Load
		var next int64
		l.do(func(time.Time) { some, next = l.core.Loads(from) })
		all, from = append(all, some...), next
	}
	return all
}

func (l *loop) setCeiling(ceiling core.Ceiling) {
	l.do(func(now time.Time) { l.core.SetCeiling(now, ceiling) })
}

// ingest passes on records of the deliveries topic, and fills in their prospects. It stops before one that it returns an error for.
func (l *loop) ingest(arrivals []arrival) (err error) {
	l.do(func(now time.Time) {
		// A change made before an event was published applies to its deliveries.
		l.refresh()
		for index := range arrivals {
			switch each := &arrivals[index]; {
			case each.delivery != nil && l.core.Contradicts(each.read):
				err = contradiction(each.place)
				return
			case each.delivery != nil:
				each.prospect = l.core.Read(now, each.read)
			case each.retry != nil:
				l.core.Wake(each.place.Partition, each.place.Offset, each.retry.Offset)
			default:
				l.core.Skip(each.place.Partition, each.place.Offset)
			}
		}
	})
	return err
}

func contradiction(place payload.Place) error {
	return fmt.Errorf("the delivery at partition %d offset %d comes from the same position of an input as an earlier one, but is of another event, "+
		"so others may have been dropped as repeats: upgrade every fan-out, stop the senders, run `waybill restore FILE --all-ledgers`, "+
		"and then `waybill backfill` for what is missing", place.Partition, place.Offset)
}
