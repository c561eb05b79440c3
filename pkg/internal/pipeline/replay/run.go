package replay

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
)

const (
	pageRows  = 500
	pageBytes = 8 << 20
	idlePause = time.Second
	// turnLife is how long a crashed process keeps a job from the others. The turn only saves
	// work: two processes on one job write the same watermarks, and the sender drops the repeats.
	turnLife        = 10 * time.Second
	historyPatience = 2 * time.Second
)

// Run moves the running replays and backfills on, a page each in turn, until ctx ends or something fails.
func (s *Service) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.runReplays(ctx) })
	group.Go(func() error { return s.runBackfills(ctx) })
	return group.Wait()
}

func (s *Service) runReplays(ctx context.Context) error {
	for {
		s.payloads.Age()
		jobs, err := s.running(ctx)
		pause := idlePause
		if err == nil && len(jobs) > 0 {
			var behind int64
			behind, err = s.history.CatchUp(ctx, historyPatience)
			if behind > 0 {
				jobs = nil
			}
		}
		for _, job := range jobs {
			if err != nil {
				break
			}
			err = s.inTurn(ctx, job.ID, func() error {
				pause = 0
				return s.replayTurn(ctx, job.ID)
			})
		}
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-s.nudges:
		case <-time.After(pause):
		}
	}
}

// inTurn does nothing while another process has the job.
func (s *Service) inTurn(ctx context.Context, id string, work func() error) error {
	key, token := s.key("turn:"+id), rand.Text()
	if holder, err := claim(ctx, s.redis, key, token, turnLife); err != nil || holder != token {
		return err
	}
	err := work()
	return errors.Join(err, release(ctx, s.redis, key, token))
}

func (s *Service) replayTurn(ctx context.Context, id string) error {
	job, err := s.Job(ctx, id)
	if job == nil || !job.FinishedAt.IsZero() {
		return err
	}
	switch {
	case job.Total == nil:
		err = s.count(ctx, job)
	case job.Part < len(job.Parts):
		err = s.replayPage(ctx, job)
	}
	if err != nil {
		return fmt.Errorf("replay %s: %w", id, err)
	}
	if job.Part == len(job.Parts) {
		job.FinishedAt = time.Now().UTC().Truncate(time.Millisecond)
	}
	return s.save(ctx, job)
}

func (s *Service) count(ctx context.Context, job *Job) error {
	job.Total = new(int64)
	for _, part := range job.Parts {
		matches, err := s.countPart(ctx, job, part)
		if err != nil {
			return err
		}
		*job.Total += matches
	}
	return ctx.Err()
}

// replayPage goes oldest first, which is each document's order. A delivery's watermark is its part and its
// original offset, so a page that is written again after a crash is dropped whatever it holds by then.
func (s *Service) replayPage(ctx context.Context, job *Job) error {
	id, errID := ids.ParseReplay(job.ID)
	if err := errors.Join(errID, s.registry.Sync(ctx)); err != nil {
		return err
	}
	part := &job.Parts[job.Part]
	var rows []*history.Row
	if err := job.walk(s.history.Store, *part, func(row *history.Row) bool {
		rows = append(rows, row)
		return len(rows) < pageRows
	}); err != nil {
		return err
	}
	target := s.registry.Target(part.Endpoint)
	var records []*kgo.Record
	size, finished := 0, len(rows) < pageRows
	for _, row := range rows {
		if size >= pageBytes {
			finished = false
			break
		}
		part.From = row.Offset + 1
		if row.Status == delivery.StatusPending || target == nil || target.Deleted {
			job.Skipped++
			continue
		}
		again, err := s.Load(ctx, target, row)
		if errors.Is(err, payload.ErrGone) {
			job.Skipped++
			continue
		}
		if err != nil {
			return err
		}
		again.PriorAttempts = row.AttemptCount()
		records = append(records, s.address(target, again, delivery.Origin{ID: id, Partition: delivery.Resent, Epoch: int32(job.Part), Offset: row.Offset}))
		size += len(again.Event.Data)
	}
	job.Queued += int64(len(records))
	if finished {
		job.Part++
	}
	return s.write(ctx, records)
}
