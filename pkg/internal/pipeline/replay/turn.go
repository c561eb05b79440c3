package replay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
)

// A page ends at whichever of these it reaches first.
const (
	pageRows  = 500
	pageBytes = 2 << 20
	pageTime  = 10 * time.Millisecond
	// countRows is for a turn that only counts.
	countRows = 1000
)

// longestHold is the age at which a replay stops waiting for its partner's budget, so that it ends before Redis forgets it.
const longestHold = delivery.ReplayLife - 24*time.Hour

// replayTurn counts a slice of a job's matches, or replays a page of them. It returns the time
// that it spent reading, which is 0 if the job got nowhere.
func (s *Service) replayTurn(ctx context.Context, id string) (busy time.Duration, _ error) {
	job, err := s.Job(ctx, id)
	if job == nil || !job.FinishedAt.IsZero() {
		return 0, err
	}
	if held, err := s.holdForBudget(ctx, job); held || err != nil {
		return 0, err
	}
	began := time.Now()
	var records []*kgo.Record
	switch {
	case job.Total == nil:
		err = s.countSlice(job)
	case job.Part < len(job.Parts):
		records, err = s.readPage(ctx, job)
	}
	busy = max(time.Since(began), time.Microsecond)
	if err == nil {
		err = s.write(ctx, job.payer(), records)
	}
	if err != nil {
		return 0, fmt.Errorf("replay %s: %w", id, err)
	}
	if job.Total != nil && job.Part == len(job.Parts) {
		job.FinishedAt = time.Now().UTC().Truncate(time.Millisecond)
	}
	return busy, s.save(ctx, job)
}

// holdForBudget puts the reason for a wait in the job, where its partner sees it.
func (s *Service) holdForBudget(ctx context.Context, job *Job) (held bool, _ error) {
	shown := job.Waiting
	job.Waiting = ""
	if job.payer() == "" || job.Total == nil || time.Since(job.CreatedAt) > longestHold {
		return false, nil
	}
	err := s.Budgets.CheckReplayPage(ctx, job.payer())
	reached, held := errors.AsType[*limit.ReachedError](err)
	if !held {
		return false, err
	}
	job.Waiting = reached.Error()
	if job.Waiting == shown {
		return true, nil
	}
	return true, s.save(ctx, job)
}

// countSlice sets the job's Total once it has been through every part.
func (s *Service) countSlice(job *Job) error {
	count, visited := &job.Counted, 0
	// A part costs a row's worth even if it is empty.
	for ; count.Part < len(job.Parts) && visited < countRows; visited++ {
		part := job.Parts[count.Part]
		part.From = max(part.From, count.From)
		if err := s.history.Store.Walk(job.query(part), func(offset int64, row *history.Row) bool {
			if job.takes(row) {
				count.Matches++
			}
			count.From = offset + 1
			visited++
			return visited < countRows
		}); err != nil {
			return err
		}
		if visited < countRows {
			count.Part, count.From = count.Part+1, 0
		}
	}
	if count.Part == len(job.Parts) {
		job.Total, job.Counted = new(count.Matches), Count{}
	}
	return nil
}

// readPage goes oldest first, which is each document's order. A delivery's watermark is its part and its
// original offset, so a page that is written again after a crash is dropped whatever it holds by then.
func (s *Service) readPage(ctx context.Context, job *Job) (records []*kgo.Record, _ error) {
	id, errID := ids.ParseReplay(job.ID)
	if err := errors.Join(errID, s.registry.Sync(ctx)); err != nil {
		return nil, err
	}
	part := &job.Parts[job.Part]
	target, ends := s.registry.Target(part.Endpoint), time.Now().Add(pageTime)
	var errLoad error
	size, full := 0, false
	errWalk := s.history.Store.Walk(job.query(*part), func(offset int64, row *history.Row) bool {
		part.From = offset + 1
		switch {
		case !job.takes(row):
		case row.Status == delivery.StatusPending || target == nil || target.Deleted || !target.MayResend(row.Type):
			job.Skipped++
		default:
			again, err := s.Load(ctx, target, row)
			if errors.Is(err, payload.ErrGone) {
				job.Skipped++
				break
			}
			if err != nil {
				errLoad = err
				return false
			}
			again.PriorAttempts = row.AttemptCount()
			records = append(records, s.address(target, again, delivery.Origin{ID: id, Partition: delivery.Resent, Epoch: int32(job.Part), Offset: row.Offset}))
			size += len(again.Event.Data)
		}
		full = len(records) >= pageRows || size >= pageBytes || time.Now().After(ends)
		return !full
	})
	job.Queued += int64(len(records))
	if !full || part.From >= part.Before {
		job.Part++
	}
	return records, errors.Join(errWalk, errLoad)
}
