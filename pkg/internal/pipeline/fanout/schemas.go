package fanout

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
)

// A round never asks the Schema Registry, since other partitions would wait for the answer too. It ends at a record whose
// schema is not at hand. That partition then has a look-up in place of its next round, for as long as the registry takes.

// A look-up that fails is tried again after firstLookUpPause, which doubles up to lastLookUpPause.
const firstLookUpPause, lastLookUpPause = 250 * time.Millisecond, 4 * time.Second

// lookedUp has the registry's verdicts on some records of one partition. Nothing changes it once it is made.
type lookedUp struct {
	writers intake.Writers
	// end follows the last of those records.
	end int64
}

func (l lookedUp) holdingFor(source *kgo.Record) intake.Writers {
	if source.Offset >= l.end {
		return nil
	}
	return l.writers
}

func (r Role) newDecoder() *intake.Decoder {
	return &intake.Decoder{Inputs: r.Inputs, SchemaRegistry: r.SchemaRegistry, EventTypes: r.Registry.EventTypes}
}

// runLookUp gets the schemas of a queue's next records.
func (m *membership) runLookUp(waiting *queue) {
	found, _ := m.lookUp(waiting.held, m.backlog.beginLookUp(waiting), func() { m.backlog.stall(waiting) })
	m.backlog.finishLookUp(waiting, found)
}

// lookUp waits until it has the schemas of the first record, and takes along those of the others as far as the registry answers.
// It calls stalled after the first failure, and returns false if ctx ends.
func (r Role) lookUp(ctx context.Context, records []*kgo.Record, stalled func()) (lookedUp, bool) {
	if len(records) == 0 {
		return lookedUp{}, false
	}
	decoder := r.newDecoder()
	err := decoder.Resolve(ctx, records[0])
	if err != nil && ctx.Err() == nil {
		stalled()
		err = r.insist(ctx, decoder, records[0], err)
	}
	if err != nil {
		return lookedUp{}, false
	}
	for _, each := range records[1:] {
		if !decoder.Ready(each, decoder.Writers()) && decoder.Resolve(ctx, each) != nil {
			break
		}
	}
	return lookedUp{decoder.Writers(), records[len(records)-1].Offset + 1}, true
}

// insist returns an error only when ctx has ended.
func (r Role) insist(ctx context.Context, decoder *intake.Decoder, source *kgo.Record, err error) error {
	r.Metrics.AwaitingSchemas.Inc()
	defer r.Metrics.AwaitingSchemas.Dec()
	logger := r.Logger.With(zap.String("topic", source.Topic), zap.Int32("partition", source.Partition))
	logger.Error("an input partition waits for the Schema Registry; the others go on", zap.Error(err))
	for pause := firstLookUpPause; wait.For(ctx, pause); pause = min(2*pause, lastLookUpPause) {
		if decoder.Resolve(ctx, source) == nil {
			logger.Info("the Schema Registry has answered, and the partition goes on")
			return nil
		}
	}
	return ctx.Err()
}

// beginLookUp returns nothing if the partition has gone meanwhile. No round can take the records until finishLookUp.
func (b *backlog) beginLookUp(waiting *queue) []*kgo.Record {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.queues[waiting.Input] != waiting {
		return nil
	}
	next := waiting.stretches[0].records
	return next[:min(len(next), ownRecords)]
}

// stall stops fetching for a partition that may wait long, so that it leaves the backlog's memory to the others.
func (b *backlog) stall(waiting *queue) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.queues[waiting.Input] == waiting {
		waiting.stalled = true
		b.resize(waiting, 0)
	}
}

func (b *backlog) finishLookUp(waiting *queue, found lookedUp) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.queues[waiting.Input] == waiting {
		waiting.claim, waiting.stalled, waiting.lookedUp = noRound, false, found
		b.resize(waiting, 0)
		b.dispatch(waiting, false)
	}
}
