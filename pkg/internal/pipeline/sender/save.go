package sender

import (
	"context"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// ledgerWriter writes each batch of changes to the ledger, and answers with a verdict for each.
// Only one batch is under way at a time, so neither channel is ever full.
type ledgerWriter struct {
	Role
	writes   chan []ledger.Write
	verdicts chan []delivery.Verdict
	// consumer is nil until the group has been joined.
	consumer atomic.Pointer[kafka.Consumer]
}

func newLedgerWriter(role Role) *ledgerWriter {
	return &ledgerWriter{Role: role, writes: make(chan []ledger.Write, 1), verdicts: make(chan []delivery.Verdict, 1)}
}

func (l *ledgerWriter) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case writes := <-l.writes:
			var verdicts []delivery.Verdict
			write := func() (err error) {
				verdicts, err = l.Ledger.Write(ctx, writes)
				return err
			}
			if !persist(ctx, l.Logger, "write the ledger", write) {
				return
			}
			l.commitPositions(writes, verdicts)
			l.verdicts <- verdicts
		}
	}
}

// commitPositions keeps the group's offsets level with the ledger, for the tools that show lag.
func (l *ledgerWriter) commitPositions(writes []ledger.Write, verdicts []delivery.Verdict) {
	positions := map[int32]kgo.EpochOffset{}
	for index, write := range writes {
		switch verdicts[index] {
		case delivery.Applied:
			// A group's offset above an empty ledger is the evidence that Redis lost it.
			if write.Position > 0 {
				positions[write.Partition] = kgo.EpochOffset{Epoch: -1, Offset: write.Position}
			}
		case delivery.Gap:
			l.Logger.Warn("Redis lost writes to the ledger; replacing it from memory", zap.Int32("partition", write.Partition))
		case delivery.Fenced:
		}
	}
	if consumer := l.consumer.Load(); consumer != nil {
		consumer.MarkCommitOffsets(map[string]map[int32]kgo.EpochOffset{l.Cluster.Prefix.Topic(names.Deliveries): positions})
	}
}
