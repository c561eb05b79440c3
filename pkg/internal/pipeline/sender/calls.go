package sender

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
)

// This file has what other goroutines ask of the loop. After the loop has ended, each call does nothing.

// soonPending is how many of an endpoint's deliveries are taken to be sent soon.
const soonPending = 1024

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
func (l *loop) adopt(number int32, claim ledger.Claim, state delivery.Ledger) {
	l.do(func(now time.Time) {
		l.core.Claim(now, number, state)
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

// ingest passes on records of the deliveries topic. It keeps none of their memory, and stops before one that it returns an error for.
func (l *loop) ingest(arrivals []arrival) (err error) {
	l.do(func(now time.Time) {
		for _, each := range arrivals {
			switch partition, offset := each.place.Partition, each.place.Offset; {
			case err != nil:
				return
			case each.delivery != nil:
				err = l.ingestDelivery(now, each)
			case each.retry != nil:
				l.core.Wake(partition, offset, each.retry.Offset)
			default:
				l.core.Skip(partition, offset)
			}
		}
	})
	return err
}

func (l *loop) ingestDelivery(now time.Time, read arrival) error {
	source, watermark := read.delivery.Watermark()
	if l.core.Contradicts(read.place.Partition, read.place.Offset, source, watermark) {
		return fmt.Errorf("the delivery at partition %d offset %d comes from the same position of an input as an earlier one, but is of another event, "+
			"so others may have been dropped as repeats: upgrade every fan-out, stop the senders, run `waybill restore FILE --all-ledgers`, "+
			"and then `waybill backfill` for what is missing", read.place.Partition, read.place.Offset)
	}
	repeat := l.core.Read(now, read.place.Partition, read.delivery.Pointer(read.place.Offset, read.written), source, watermark)
	if repeat {
		l.Metrics.Repeats.Inc()
		return nil
	}
	// Payloads that have long to wait must not push out those that are needed sooner.
	pending, paused := l.core.Backlog(read.place.Partition, read.delivery.Endpoint)
	if !paused && (pending <= soonPending || l.payloads.HasRoomToSpare()) {
		l.payloads.Put(read.place, bytes.Clone(read.value))
	}
	return nil
}
