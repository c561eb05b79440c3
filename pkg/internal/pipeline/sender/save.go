package sender

import (
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

type saved struct {
	writes   []ledger.Write
	verdicts []delivery.Verdict
}

// save writes each batch of changes to the ledger.
func (s *session) save() {
	for {
		select {
		case <-s.working.Done():
			return
		case writes := <-s.loop.toSave:
			result := saved{writes: writes}
			if !s.persist(s.working, "write the ledger", func() (err error) {
				result.verdicts, err = s.Ledger.Write(s.working, writes)
				return err
			}) {
				return
			}
			s.markPositions(result)
			s.loop.fromSave <- result
		}
	}
}

// markPositions keeps the group's offsets level with the ledger, for the tools that show lag.
func (s *session) markPositions(result saved) {
	positions := map[int32]kgo.EpochOffset{}
	for index, write := range result.writes {
		switch result.verdicts[index] {
		case delivery.Applied:
			// A group's offset above an empty ledger is the evidence that Redis lost it.
			if write.Position > 0 {
				positions[write.Partition] = kgo.EpochOffset{Epoch: -1, Offset: write.Position}
			}
		case delivery.Gap:
			s.Logger.Warn("Redis lost writes to the ledger; replacing it from memory", zap.Int32("partition", write.Partition))
		case delivery.Fenced:
		}
	}
	if consumer := s.consumer.Load(); consumer != nil {
		consumer.MarkCommitOffsets(map[string]map[int32]kgo.EpochOffset{s.Cluster.Prefix.Topic(names.Deliveries): positions})
	}
}
