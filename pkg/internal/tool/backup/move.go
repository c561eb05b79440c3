package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// A mirror copies each partition at its own pace. So it can have fan-out's offsets from a moment whose
// deliveries it lacks. After a move, fan-out therefore reads a stretch of its inputs again, and makes what is missing.

// rewind is where fan-out is to go on after a move.
type rewind struct {
	offsets kadm.Offsets
	// earliest is the time of the oldest record that it will read.
	earliest time.Time
	records  int64
}

// planRewind never moves an offset forward. An input whose offsets were not mirrored is read from its start.
func (r *Restore) planRewind(ctx context.Context, admin *kadm.Client, since time.Time) (rewind, error) {
	ctx, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	committed, err := admin.FetchOffsets(ctx, r.Cluster.Prefix.Group(names.FanoutGroup))
	if err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return rewind{}, fmt.Errorf("reading fan-out's offsets: %w", err)
	}
	topics := append(committed.Partitions().Topics(), r.Cluster.Prefix.Topic(names.Events))
	starts, errStarts := admin.ListStartOffsets(ctx, topics...)
	firsts, errFirsts := admin.ListOffsetsAfterMilli(ctx, max(since.UnixMilli(), 0), topics...)
	ends, errEnds := admin.ListEndOffsets(ctx, topics...)
	if err := cmp.Or(errStarts, errFirsts, errEnds, starts.Error(), firsts.Error(), ends.Error()); err != nil {
		return rewind{}, fmt.Errorf("reading the offsets of the inputs: %w", err)
	}
	client, err := r.Cluster.Client()
	if err != nil {
		return rewind{}, err
	}
	defer client.Close()
	planned := rewind{earliest: since}
	starts.Each(func(start kadm.ListedOffset) {
		offset, end := start.Offset, ends[start.Topic][start.Partition].Offset
		if stood, found := committed.Lookup(start.Topic, start.Partition); found && stood.At >= 0 {
			offset = max(offset, min(stood.At, firsts[start.Topic][start.Partition].Offset))
			planned.offsets.AddOffset(start.Topic, start.Partition, offset, -1)
		}
		if offset >= end {
			return
		}
		planned.records += end - offset
		if at, known := kafka.Timestamp(ctx, client, start.Topic, start.Partition, offset); known && at.Before(planned.earliest) {
			planned.earliest = at
		}
	})
	return planned, nil
}

func (r *Restore) commitRewind(ctx context.Context, admin *kadm.Client, planned rewind) error {
	if len(planned.offsets) == 0 {
		return nil
	}
	if err := admin.CommitAllOffsets(ctx, r.Cluster.Prefix.Group(names.FanoutGroup), planned.offsets); err != nil {
		return fmt.Errorf("setting fan-out's offsets back, for which every fan-out and the mirror must have stopped: %w", err)
	}
	return nil
}

// move returns what the API needs to tell cursors that still hold. Offsets are the same only where outcomes have shown it.
func (s *scan) move(former *registry.Move, now time.Time) *registry.Move {
	move := &registry.Move{At: now, SameUpTo: make([]int64, len(s.rebuilds))}
	for number, rebuilt := range s.rebuilds {
		switch {
		case !rebuilt.aligned || rebuilt.shifted:
		case former == nil:
			move.SameUpTo[number] = rebuilt.ledger.Position
		case int(number) < len(former.SameUpTo):
			move.SameUpTo[number] = min(rebuilt.ledger.Position, former.SameUpTo[number])
		}
	}
	return move
}
