package replay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

// Backfill sends one endpoint the past events that it never got. The JSON names are a stored format.
type Backfill struct {
	ID       ids.Backfill `json:"id"`
	Endpoint ids.Endpoint `json:"endpoint"`
	// Period is compared with the timestamps of the records.
	history.Period
	DryRun  bool     `json:"dry_run,omitzero"`
	Cursors []Cursor `json:"cursors"`
	// Total counts offsets, as Tally.Scanned does.
	Total int64 `json:"total"`
	Tally
	// Truncated says that Kafka may have removed records of the period before they were read.
	Truncated bool `json:"truncated,omitzero"`
	// Waiting says why the last turn got nowhere.
	Waiting    string    `json:"waiting,omitzero"`
	Cancelled  bool      `json:"cancelled,omitzero"`
	CreatedAt  time.Time `json:"created_at"`
	FinishedAt time.Time `json:"finished_at,omitzero"`
}

// Tally is what has become of the records so far.
type Tally struct {
	Scanned    int64 `json:"scanned"`
	Queued     int64 `json:"queued"`
	AlreadyHad int64 `json:"already_had"`
	Duplicates int64 `json:"duplicates"`
	Unwanted   int64 `json:"unwanted"`
	Invalid    int64 `json:"invalid"`
}

// Cursor is the offsets of one input partition that are left.
type Cursor struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Next      int64  `json:"next"`
	End       int64  `json:"end"`
}

// RefusalError is a reason not to start a backfill that asking again will not mend.
type RefusalError struct{ Reason string }

func (r RefusalError) Error() string { return r.Reason }

// StartBackfill finds the offsets and stores the job. Any api process may then run it.
func (s *Service) StartBackfill(ctx context.Context, job *Backfill) error {
	job.ID, job.CreatedAt = ids.NewBackfill(), time.Now().UTC().Truncate(time.Millisecond)
	running, err := s.runningBackfills(ctx)
	if err != nil {
		return err
	}
	if len(running) >= MaxRunning {
		return ErrTooMany
	}
	if err := s.locate(ctx, job); err != nil {
		return err
	}
	// The job is stored first, so that whoever finds it in the list can read it.
	if err := s.saveBackfill(ctx, job); err != nil {
		return err
	}
	holder, err := listScript.Run(ctx, s.redis, []string{s.key("backfills")}, job.place(), job.ID.String()).Text()
	if err == nil && holder != job.ID.String() {
		return errors.Join(RefusalError{fmt.Sprintf("the backfill %s is running for this endpoint already", holder)}, s.redis.Del(ctx, s.backfillKey(job.ID.String())).Err())
	}
	nudge(s.backfillNudges)
	return err
}

// place is the job's field in the list of those that run. Two for one endpoint would each send what neither has sent yet.
func (b *Backfill) place() string {
	if b.DryRun {
		return b.ID.String()
	}
	return b.Endpoint.String()
}

var (
	listScript   = redis.NewScript(`redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2]) return redis.call('HGET', KEYS[1], ARGV[1])`)
	unlistScript = redis.NewScript(`if redis.call('HGET', KEYS[1], ARGV[1]) == ARGV[2] then redis.call('HDEL', KEYS[1], ARGV[1]) end return 0`)
)

func (s *Service) backfillKey(id string) string { return s.key("backfill:" + id) }

// Backfill returns nil for an id that is unknown, or older than delivery.ReplayLife.
func (s *Service) Backfill(ctx context.Context, id string) (*Backfill, error) {
	return loadJob[Backfill](ctx, s.redis, s.backfillKey(id))
}

// CancelBackfill ends a job at its next turn. It has a key of its own, which a turn under way cannot overwrite.
func (s *Service) CancelBackfill(ctx context.Context, job *Backfill) error {
	return s.redis.Set(ctx, s.key("cancel:"+job.ID.String()), "", delivery.ReplayLife).Err()
}

// saveScript leaves a finished job alone, which a process that stalled in its turn would bring back as running.
// An earlier state over a later one only repeats work, whose watermarks the sender drops.
var saveScript = redis.NewScript(`
if not string.find(redis.call('GET', KEYS[1]) or '', '"finished_at":', 1, true) then
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
end
return 0`)

func (s *Service) saveBackfill(ctx context.Context, job *Backfill) error {
	value, err := json.Marshal(job)
	if err != nil {
		return err
	}
	return saveScript.Run(ctx, s.redis, []string{s.backfillKey(job.ID.String())}, value, lifeLeft(job.CreatedAt).Milliseconds()).Err()
}

// runningBackfills also takes off the list those that have ended.
func (s *Service) runningBackfills(ctx context.Context) (running []string, _ error) {
	listed, err := s.redis.HGetAll(ctx, s.key("backfills")).Result()
	if err != nil {
		return nil, fmt.Errorf("reading backfills from Redis: %w", err)
	}
	for place, id := range listed {
		job, err := s.Backfill(ctx, id)
		if job != nil && job.FinishedAt.IsZero() {
			running = append(running, id)
		} else if err == nil {
			err = unlistScript.Run(ctx, s.redis, []string{s.key("backfills")}, place, id).Err()
		}
		if err != nil {
			return nil, fmt.Errorf("backfill %s: %w", id, err)
		}
	}
	return running, nil
}
