package history

import (
	"context"
	"fmt"
	"maps"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	// maxHeld is how many outcomes of one partition wait for their deliveries before it is paused.
	maxHeld = 10_000
	// busyRecords is the least that a step of a busy feed reads.
	busyRecords = 100
	// burstRecords are worth a file of their own.
	burstRecords = 5000
)

// reading is one run of a Feeder.
type reading struct {
	*Feeder
	client *kgo.Client
	// pauses is set where Kafka does not gather records for the client.
	pauses bool
	// stored is what the store had at the start, and logs has the partitions being read.
	stored, logs map[Log]*progress
	// held keeps outcomes from overtaking their deliveries, so that the result does not depend on which topic is read faster.
	held map[Log][]heldOutcome
	// covered has, for each log of outcomes, an offset before which all their deliveries have been read.
	// It takes its next value from horizon. lastEnds is where the logs ended at the latest look.
	covered, horizon, lastEnds map[Log]int64
	// batch keeps its memory from one step to the next while the feed is busy, and is nil otherwise.
	batch *ingest
	// unflushed counts the records read since economise last had them written out.
	unflushed int
}

// heldOutcome has neither an outcome nor a skip if there is nothing to apply.
type heldOutcome struct {
	offset  int64
	outcome *record.Outcome
	skip    *record.Skipped
}

func (r *reading) addPartitions(ctx context.Context) error {
	starts, err := r.offsets(ctx, r.Admin.ListStartOffsets)
	if err != nil {
		return err
	}
	ends, err := r.offsets(ctx, r.Admin.ListEndOffsets)
	if err != nil {
		return err
	}
	for log, start := range starts {
		if r.logs[log] != nil {
			continue
		}
		read := r.stored[log]
		// A position beyond the end belongs to a topic that has been made anew.
		if read == nil || read.Next > ends[log] {
			read = &progress{Log: log, watermarks: delivery.Watermarks{}}
		}
		read.Next, r.logs[log] = max(read.Next, start), read
		r.client.AddConsumePartitions(map[string]map[int32]kgo.Offset{r.Cluster.Prefix.Topic(log.Topic): {log.Partition: kgo.NewOffset().At(read.Next)}})
	}
	r.lastEnds = ends
	r.publish(r.logs)
	return nil
}

// checkEnds reports the lag, and notices new partitions. It tries again later if Kafka does not answer.
func (r *reading) checkEnds(ctx context.Context) {
	ends, err := r.offsets(ctx, r.Admin.ListEndOffsets)
	if err != nil {
		return
	}
	r.Lag.Set(float64(r.behind(ends)))
	if r.horizon == nil {
		// An outcome is written after its delivery. So those that were there at the last look have theirs before today's ends.
		r.horizon = maps.Clone(r.lastEnds)
		for log, end := range ends {
			if log.Topic == names.Deliveries {
				r.horizon[log] = end
			}
		}
	}
	r.lastEnds = ends
	if len(ends) > len(r.logs) {
		_ = r.addPartitions(ctx)
	}
}

// cover takes the horizon once the deliveries before it have been read.
func (r *reading) cover() {
	for log, end := range r.horizon {
		if read := r.logs[log]; log.Topic == names.Deliveries && (read == nil || read.Next < end) {
			return
		}
	}
	if r.horizon != nil {
		r.covered, r.horizon = r.horizon, nil
	}
}

func (r *reading) step(ctx context.Context) error {
	polling, cancel := context.WithTimeout(ctx, lagInterval)
	defer cancel()
	fetches := r.client.PollFetches(polling)
	if err := kafka.FetchError(polling, fetches); err != nil {
		return err
	}
	if r.batch == nil {
		r.batch = r.Store.begin()
	}
	batch := r.batch
	for source := range fetches.RecordsAll() {
		if err := r.take(batch, source); err != nil {
			return fmt.Errorf("%s: %w", record.Position(source), err)
		}
	}
	r.cover()
	for log := range r.held {
		if err := r.release(batch, log); err != nil {
			return err
		}
	}
	if err := batch.commit(); err != nil {
		return fmt.Errorf("writing the history: %w", err)
	}
	if err := r.economise(fetches.NumRecords()); err != nil {
		return fmt.Errorf("writing the history: %w", err)
	}
	pause := r.pauses && fetches.NumRecords() < busyRecords
	kafka.Recycle(fetches.RecordsAll())
	r.publish(r.logs)
	if pause {
		wait.For(ctx, gather)
	}
	return nil
}

// economise gives memory back when the feed has gone quiet. Pebble would keep a burst's writes until more had come.
func (r *reading) economise(read int) error {
	r.unflushed += read
	if read < busyRecords {
		r.batch = nil
	}
	if read > 0 || r.unflushed < burstRecords {
		return nil
	}
	r.unflushed = 0
	_, err := r.Store.database.AsyncFlush()
	return err
}

// take passes over what it cannot decode. The sender reports such records on its own topic.
func (r *reading) take(batch *ingest, source *kgo.Record) error {
	if err := record.CheckFormat(source); err != nil {
		return err
	}
	log := r.logOf(source.Topic, source.Partition)
	if log.Topic == names.Outcomes {
		r.hold(log, source)
		return nil
	}
	batch.advance(r.logs[log], source.Offset+1)
	if log.Topic == names.DeadLetters {
		return batch.deadLetter(source)
	}
	if decoded, err := record.DecodeDelivery(source.Value); err == nil {
		return batch.delivery(r.logs[log], source.Offset, source.Timestamp, decoded)
	}
	return nil
}

func (r *reading) hold(log Log, source *kgo.Record) {
	entry := heldOutcome{offset: source.Offset}
	if !record.IsSkip(source.Value) {
		if outcome, err := record.DecodeOutcome(source.Value); err == nil {
			outcome.EarlierRequests = record.EarlierRequests(source)
			entry.outcome = outcome
		}
	} else if skipped, err := record.DecodeSkip(source.Value); err == nil {
		entry.skip = &skipped
	}
	r.held[log] = append(r.held[log], entry)
}

// reached says whether the offset that an outcome names has been read.
func (r *reading) reached(outcome *record.Outcome) bool {
	deliveries := r.logs[Log{names.Deliveries, outcome.Partition}]
	return deliveries != nil && outcome.Offset < deliveries.Next
}

// duePlaces lists the rows that the head of a queue is about to change.
func (r *reading) duePlaces(queue []heldOutcome) (places []rowPlace) {
	for _, each := range queue {
		if each.outcome == nil {
			continue
		}
		if !r.reached(each.outcome) {
			break
		}
		places = append(places, rowPlace{each.outcome.Endpoint, each.outcome.Offset})
	}
	return places
}

// apply returns false for an outcome whose delivery may be still to come. If that is not at its offset, it can be anywhere.
func (r *reading) apply(batch *ingest, log Log, entry heldOutcome) (applied bool, _ error) {
	outcome := entry.outcome
	if entry.skip != nil {
		return true, batch.skip(*entry.skip)
	}
	if outcome == nil {
		return true, nil
	}
	var row *Row
	due := entry.offset < r.covered[log]
	if r.reached(outcome) {
		var err error
		if row, err = batch.atOffset(outcome); err != nil {
			return false, err
		}
		due = due || row != nil || r.logs[Log{names.Deliveries, outcome.Partition}].Created > outcome.At.Add(record.ClockTolerance).UnixMilli()
	}
	if !due {
		return false, nil
	}
	return true, batch.outcome(row, outcome)
}

func (r *reading) release(batch *ingest, log Log) error {
	queue := r.held[log]
	err := batch.preload(r.duePlaces(queue))
	for ; len(queue) > 0 && err == nil; queue = queue[1:] {
		var applied bool
		if applied, err = r.apply(batch, log, queue[0]); !applied {
			break
		}
		batch.advance(r.logs[log], queue[0].offset+1)
	}
	r.held[log] = queue
	if len(queue) == 0 {
		delete(r.held, log)
	}
	if partition := (kafka.Partitions{r.Cluster.Prefix.Topic(log.Topic): {log.Partition}}); len(queue) >= maxHeld {
		r.client.PauseFetchPartitions(partition)
	} else {
		r.client.ResumeFetchPartitions(partition)
	}
	return err
}
