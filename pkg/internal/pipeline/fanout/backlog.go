package fanout

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

const (
	// backlogBytes is shared by the queues. One that holds more than is still free is paused, unless it holds less than leastQueueBytes.
	backlogBytes    = 16 << 20
	leastQueueBytes = 512 << 10
	// maxBacklogBytes holds up the poll itself, since a pause comes only after a fetch, and there can be many partitions.
	maxBacklogBytes = 48 << 20
	// detachBytes is the size below which a waiting stretch is copied. It could otherwise keep a far larger fetch in memory.
	detachBytes = 128 << 10
	// maxDeferred is shared evenly by the lines. A partition whose line is full waits for it.
	maxDeferred = 1_000_000
)

// backlog has the records that are polled and not yet handled, in a queue for each input partition, and says which round gets them.
// A queue is in at most one round, and that ends only when Kafka has its deliveries. So they are written in order, whichever producer writes them.
// The same holds for its line.
type backlog struct {
	fetcher fetcher
	// slowToResume says that only a stalled partition is paused, and none for its size.
	slowToResume bool
	// start starts a goroutine for a queue's own round, deferred round or look-up, and commit marks an offset. They must not call the backlog.
	start  func(*queue, roundKind)
	commit func(dedupe.Input, kgo.EpochOffset)

	mutex sync.Mutex
	// changed is signalled when shared, bytes, closed or a queue's inRound or draining has changed.
	changed sync.Cond
	queues  map[dedupe.Input]*queue
	bytes   int
	// shared has the queues for the next shared round.
	shared []*queue
	closed bool
}

type fetcher interface {
	PauseFetchPartitions(kafka.Partitions) kafka.Partitions
	ResumeFetchPartitions(kafka.Partitions)
}

// roundKind is the round that a queue waits for or is in.
type roundKind uint8

const (
	noRound roundKind = iota
	sharedRound
	ownRound
	deferredRound
	// lookUpRound handles no record, and only gets schemas.
	lookUpRound
)

// queue lasts as long as the process has its partition without a break. The backlog's mutex guards it.
type queue struct {
	dedupe.Input
	stretches []stretch
	bytes     int
	polled    time.Time
	paused    bool
	// stalled says that the Schema Registry has failed it. lookedUp is what that last gave.
	stalled  bool
	lookedUp lookedUp

	claim   roundKind
	inRound bool
	// anchor is nil until it has been checked, and again after each rebalance.
	anchor     *dedupe.Anchor
	rebalanced bool

	line *Line
	// draining says that the line has a round.
	draining bool
	// held ends when the process is to let go of the partition. A deferred round, which can be long, then stops early.
	held  context.Context //nolint:containedctx // It is the queue's lifetime.
	letGo context.CancelFunc
}

// portion is what a round may take of a queue. It belongs to the round.
type portion struct {
	stretch
	queue  *queue
	anchor *dedupe.Anchor
	// handled counts the records, from the first, that the round has taken, and steps is their work.
	handled, steps int
	// due has the line's entry for each record of a deferred round.
	due      []Deferred
	lookedUp lookedUp
	// lacksSchema says that the round has ended at a record whose schema must be looked up.
	lacksSchema bool
}

func newBacklog(start func(*queue, roundKind), commit func(dedupe.Input, kgo.EpochOffset)) *backlog {
	made := &backlog{start: start, commit: commit, queues: map[dedupe.Input]*queue{}}
	made.changed.L = &made.mutex
	return made
}

// add queues a poll. No rebalance may come between the two.
func (b *backlog) add(fetches kgo.Fetches, now time.Time) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for read := range stretches(fetches) {
		waiting := b.queues[read.Input]
		if waiting == nil {
			waiting = &queue{Input: read.Input, line: NewLine(read.logEnd)}
			waiting.held, waiting.letGo = context.WithCancel(context.Background())
			b.queues[read.Input] = waiting
		}
		bytes := read.bytes()
		if (waiting.claim == ownRound || waiting.claim == lookUpRound) && bytes < detachBytes {
			read.records = kafka.Detach(read.records)
		}
		read.afterPause, waiting.polled = now.Sub(waiting.polled) > recheckAfter, now
		if last := len(waiting.stretches) - 1; last >= 0 && read.continues(waiting.stretches[last]) {
			waiting.stretches[last].records = append(waiting.stretches[last].records, read.records...)
		} else {
			read.records = slices.Clip(read.records)
			waiting.stretches = append(waiting.stretches, read)
		}
		b.resize(waiting, bytes)
		b.dispatch(waiting, false)
	}
}

// resize also pauses or resumes the partition. Each pause wastes a fetch, so the two thresholds lie apart.
func (b *backlog) resize(waiting *queue, bytes int) {
	waiting.bytes += bytes
	b.bytes += bytes
	switch share := max(backlogBytes-b.bytes, leastQueueBytes); {
	case !waiting.paused && (waiting.stalled || waiting.bytes > share && !b.slowToResume):
		waiting.paused = true
		b.fetcher.PauseFetchPartitions(kafka.Partitions{waiting.Topic: {waiting.Partition}})
	case waiting.paused && !waiting.stalled && (waiting.bytes <= share/2 || b.slowToResume):
		waiting.paused = false
		b.fetcher.ResumeFetchPartitions(kafka.Partitions{waiting.Topic: {waiting.Partition}})
	}
}

// dispatch finds a round for a queue, and for its line, if they have work and none. Heavy says that its next event did not fit in a shared round.
func (b *backlog) dispatch(waiting *queue, heavy bool) {
	if b.closed || b.queues[waiting.Input] != waiting {
		return
	}
	if !waiting.draining && len(waiting.line.Due(1)) > 0 {
		waiting.draining = true
		b.start(waiting, deferredRound)
	}
	if waiting.claim != noRound || len(waiting.stretches) == 0 || waiting.line.Len() >= maxDeferred/len(b.queues) {
		return
	}
	if next := waiting.stretches[0].records; heavy || len(next) > sharedRecords || sizeOf(next[0]) > largeRecordBytes {
		waiting.claim = ownRound
		b.start(waiting, ownRound)
		return
	}
	waiting.claim, b.shared = sharedRound, append(b.shared, waiting)
	b.changed.Broadcast()
}

// beginShared waits until there is a shared round to run. It returns nothing once the backlog is closed.
func (b *backlog) beginShared() (portions []*portion) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for len(portions) == 0 && !b.closed {
		if len(b.shared) == 0 {
			b.changed.Wait()
		}
		portions, b.shared = b.begin(b.shared, sharedRecords), nil
	}
	return portions
}

// beginOwn returns nothing if the partition has gone meanwhile.
func (b *backlog) beginOwn(waiting *queue) []*portion {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.begin([]*queue{waiting}, ownRecords)
}

func (b *backlog) begin(queues []*queue, maxRecords int) (portions []*portion) {
	for _, waiting := range queues {
		if b.closed || b.queues[waiting.Input] != waiting {
			continue
		}
		if waiting.rebalanced {
			waiting.anchor, waiting.rebalanced = nil, false
		}
		waiting.inRound = true
		next := waiting.stretches[0]
		next.records = next.records[:min(len(next.records), maxRecords)]
		portions = append(portions, &portion{stretch: next, queue: waiting, anchor: waiting.anchor, lookedUp: waiting.lookedUp})
	}
	return portions
}

// finish ends a round whose records Kafka has, and marks their offsets. The handled records must not be used again.
func (b *backlog) finish(portions []*portion) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for _, each := range portions {
		waiting, handled := each.queue, stretch{records: each.records[:each.handled]}
		heavy := waiting.claim == sharedRound && each.handled < len(each.records)
		waiting.anchor, waiting.claim, waiting.inRound = each.anchor, noRound, false
		if each.handled > 0 {
			last := handled.records[each.handled-1]
			waiting.line.Advance(kgo.EpochOffset{Epoch: last.LeaderEpoch, Offset: last.Offset + 1})
			b.commit(waiting.Input, waiting.line.Resume())
		}
		bytes := handled.bytes()
		kafka.Recycle(slices.Values(handled.records))
		first := &waiting.stretches[0]
		clear(first.records[:each.handled])
		first.records, first.afterPause = first.records[each.handled:], false
		if len(first.records) == 0 {
			waiting.stretches = slices.Delete(waiting.stretches, 0, 1)
		}
		b.resize(waiting, -bytes)
		if each.lacksSchema && !b.closed && b.queues[waiting.Input] == waiting {
			waiting.claim = lookUpRound
			b.start(waiting, lookUpRound)
		}
		b.dispatch(waiting, heavy)
	}
	b.changed.Broadcast()
}

// finishDeferred ends a deferred round, which has written the first events of its line whole. The next may be written in part.
func (b *backlog) finishDeferred(waiting *queue, written int) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	waiting.draining = false
	if written > 0 {
		waiting.line.Remove(written)
		b.commit(waiting.Input, waiting.line.Resume())
	}
	b.dispatch(waiting, false)
	b.changed.Broadcast()
}

// fail ends a round that may have written only a part. It closes the backlog, so that nothing is written behind the hole.
func (b *backlog) fail(portions []*portion) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for _, each := range portions {
		each.queue.inRound = false
	}
	b.closed = true
	for _, waiting := range b.queues {
		waiting.letGo()
	}
	b.changed.Broadcast()
}

// close lets the rounds under way finish, and begins no more.
func (b *backlog) close() { b.fail(nil) }

// revoke returns when no round has the partitions. What waited of them is dropped, and the next owner reads it.
func (b *backlog) revoke(partitions kafka.Partitions) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	var gone []*queue
	for input, waiting := range b.queues {
		if slices.Contains(partitions[input.Topic], input.Partition) {
			gone = append(gone, waiting)
			delete(b.queues, input)
			waiting.letGo()
		}
	}
	for _, waiting := range gone {
		for waiting.inRound || waiting.draining {
			b.changed.Wait()
		}
		// This also resumes it, since a pause would outlive the rebalance.
		waiting.stalled = false
		b.resize(waiting, -waiting.bytes)
		waiting.stretches = nil
	}
	b.changed.Broadcast()
}

// doubtAnchors has every partition's anchor checked again.
func (b *backlog) doubtAnchors() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for _, waiting := range b.queues {
		waiting.rebalanced = true
	}
}

// holds says whether the process has had a queue's partition ever since the queue was made.
func (b *backlog) holds(waiting *queue) bool {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.queues[waiting.Input] == waiting
}

// awaitRoom returns false once the backlog is closed.
func (b *backlog) awaitRoom() bool {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for b.bytes >= maxBacklogBytes && !b.closed {
		b.changed.Wait()
	}
	return !b.closed
}
