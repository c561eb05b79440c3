package replay

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
)

const (
	idlePause    = time.Second
	failurePause = 2 * time.Second
	// turnLife is how long a crashed process keeps a job from the others. The turn only saves
	// work: two processes on one job write the same watermarks, and the sender drops the repeats.
	turnLife        = 10 * time.Second
	historyPatience = 2 * time.Second
	// pagesAtOnce bounds the memory and the cores that replays take in one process. Partners take turns at them.
	pagesAtOnce = 2
	// restFactor is how long a partner's replays rest after a page, in multiples of the time that it took to read.
	// So they take at most a quarter of a core together, and less while the process is congested.
	restFactor = 3
)

// Run moves the running replays and backfills on, until ctx ends or something fails.
func (s *Service) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.runReplays(ctx) })
	group.Go(func() error { return s.runBackfills(ctx) })
	return group.Wait()
}

// runReplays owns a goroutine for each partner that has running replays, and one for the replays of dead letters.
// So what slows or fails one partner's replays holds up no other's.
func (s *Service) runReplays(ctx context.Context) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var working sync.Map
	for {
		s.payloads.Age()
		running, err := s.running(ctx)
		if err != nil {
			return err
		}
		for partnerID := range running {
			if _, busy := working.LoadOrStore(partnerID, true); busy {
				continue
			}
			workers.Go(func() {
				s.work(ctx, partnerID)
				working.Delete(partnerID)
				// A replay that was started just now was left to this goroutine.
				nudge(s.nudges)
			})
		}
		select {
		case <-ctx.Done():
			return nil
		case <-s.nudges:
		case <-time.After(idlePause):
		}
	}
}

// work returns once the partner has no running replay.
func (s *Service) work(ctx context.Context, partnerID string) {
	for {
		running, err := s.running(ctx)
		if err == nil && len(running[partnerID]) == 0 {
			return
		}
		moved := false
		if err == nil {
			moved, err = s.round(ctx, partnerID, running[partnerID])
		}
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			s.Logger.Warn("a replay failed, and will be tried again", zap.String("partner_id", partnerID), zap.Error(err))
			wait.For(ctx, failurePause)
		case !moved:
			wait.For(ctx, idlePause)
		}
	}
}

// round gives each of a partner's replays one page.
func (s *Service) round(ctx context.Context, partnerID string, jobs []string) (moved bool, failures error) {
	if behind, err := s.history.CatchUp(ctx, historyPatience); err != nil || behind > 0 {
		return false, err
	}
	for _, id := range jobs {
		if err := s.paging.Acquire(ctx, partnerID); err != nil {
			return moved, err
		}
		var busy time.Duration
		failures = errors.Join(failures, s.inTurn(ctx, id, func() (err error) {
			busy, err = s.replayTurn(ctx, id)
			return err
		}))
		s.paging.Release(partnerID)
		moved = moved || busy > 0
		// A page that took long was waiting for Kafka, and not working.
		wait.For(ctx, min(s.Congestion.Stretch(restFactor*busy), idlePause))
	}
	return moved, failures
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
