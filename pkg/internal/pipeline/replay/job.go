package replay

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

// MaxRunning limits the replays of one partner, and those across partners.
const MaxRunning = 10

// ErrTooMany means that MaxRunning has been reached.
var ErrTooMany = fmt.Errorf("%d replays are running already", MaxRunning)

// Job is a replay and its progress. The JSON names are a stored format.
type Job struct {
	ID string `json:"id"`
	// PartnerID is empty for a replay of dead letters, which only operators see.
	PartnerID string `json:"partner_id,omitzero"`
	// ByOperator frees it from the partner's budgets.
	ByOperator bool           `json:"by_operator,omitzero"`
	Filter     history.Filter `json:"filter"`
	Letters    *LetterFilter  `json:"letters,omitzero"`
	// Parts are replayed in turn, and Part is the current one.
	Parts []Part `json:"parts"`
	Part  int    `json:"part"`

	// Total is nil until the matches have been counted.
	Total   *int64 `json:"total,omitzero"`
	Counted Count  `json:"counted,omitzero"`
	Queued  int64  `json:"queued"`
	Skipped int64  `json:"skipped"`
	// Waiting names the limit that held up the last turn.
	Waiting    string    `json:"waiting,omitzero"`
	CreatedAt  time.Time `json:"created_at"`
	FinishedAt time.Time `json:"finished_at,omitzero"`
}

// Part is the offsets of one endpoint that are left. Deliveries that come after the replay began are beyond it.
type Part struct {
	Endpoint ids.Endpoint `json:"endpoint"`
	From     int64        `json:"from"`
	Before   int64        `json:"before"`
}

// Count is how far the counting of a job's matches has got, while its Total is nil.
type Count struct {
	Part    int   `json:"part"`
	From    int64 `json:"from"`
	Matches int64 `json:"matches"`
}

// LetterFilter narrows failed deliveries as the list of dead letters does. Its period is that of their dead-lettering.
type LetterFilter struct {
	Reason      string   `json:"reason,omitzero"`
	DeliveryIDs []string `json:"delivery_ids,omitzero"`
	history.Period
}

// payer is the partner against whose budgets the job counts, or empty.
func (j *Job) payer() string {
	if j.ByOperator {
		return ""
	}
	return j.PartnerID
}

func (j *Job) query(part Part) history.Query {
	return history.Query{Endpoint: part.Endpoint, Filter: j.Filter, From: part.From, Before: part.Before}
}

// takes applies the part of the job's filter that the history has no index for.
func (j *Job) takes(row *history.Row) bool {
	only := j.Letters
	return only == nil || (only.Reason == "" || only.Reason == row.Reason) && only.Contains(row.EndedAt) &&
		(only.DeliveryIDs == nil || slices.Contains(only.DeliveryIDs, row.ID().String()))
}

// Count says how many of an endpoint's deliveries the job would take now.
func (s *Service) Count(ctx context.Context, job *Job, endpoint ids.Endpoint) (matches int64, _ error) {
	target := s.registry.Target(endpoint)
	err := s.history.Store.Walk(job.query(Part{Endpoint: endpoint}), func(_ int64, row *history.Row) bool {
		if job.takes(row) && target != nil && target.MayResend(row.Type) {
			matches++
		}
		return ctx.Err() == nil
	})
	return matches, errors.Join(err, ctx.Err())
}

// Start stores a job for the endpoints' deliveries so far. Any api process may then run it.
// It returns ErrTooMany or a limit.ReachedError if there is no room for it.
func (s *Service) Start(ctx context.Context, job *Job, endpoints []ids.Endpoint) error {
	running, err := s.running(ctx)
	if err != nil {
		return err
	}
	if len(running[job.PartnerID]) >= MaxRunning {
		return ErrTooMany
	}
	for _, endpoint := range endpoints {
		if err := s.history.Store.Walk(history.Query{Endpoint: endpoint, Filter: job.Filter, NewestFirst: true}, func(offset int64, _ *history.Row) bool {
			job.Parts = append(job.Parts, Part{Endpoint: endpoint, Before: offset + 1})
			return false
		}); err != nil {
			return err
		}
	}
	job.ID, job.CreatedAt = ids.NewReplay().String(), time.Now().UTC().Truncate(time.Millisecond)
	if err := s.chargeNew(ctx, job); err != nil {
		return err
	}
	if err := s.save(ctx, job); err != nil {
		return err
	}
	nudge(s.nudges)
	return nil
}

// chargeNew comes before the job is stored, so that a caller who hangs up between the two gains nothing.
func (s *Service) chargeNew(ctx context.Context, job *Job) error {
	value, err := json.Marshal(job)
	if err != nil || job.payer() == "" {
		return err
	}
	// One that matches nothing leaves no watermark. So a partner can ask for its failures every minute, and have most runs find none.
	if len(job.Parts) == 0 {
		if err := s.Budgets.CheckStored(ctx, job.payer()); err != nil {
			return err
		}
		return s.Budgets.ChargeStored(ctx, job.payer(), len(value), delivery.ReplayLife)
	}
	if err := s.Budgets.CheckNewReplay(ctx, job.payer()); err != nil {
		return err
	}
	return s.Budgets.ChargeNewReplay(ctx, job.payer(), len(value))
}

// Job returns nil for an id that is unknown, or older than delivery.ReplayLife.
func (s *Service) Job(ctx context.Context, id string) (*Job, error) {
	return loadJob[Job](ctx, s.redis, s.key("job:"+id))
}

// saveReplayScript leaves a finished job alone, as saveScript does, and keeps the list of running ones.
var saveReplayScript = redis.NewScript(`
if string.find(redis.call('GET', KEYS[1]) or '', '"finished_at":', 1, true) then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return redis.call(ARGV[3] == '1' and 'SADD' or 'SREM', KEYS[2], ARGV[4])`)

func (s *Service) save(ctx context.Context, job *Job) error {
	value, err := json.Marshal(job)
	if err != nil {
		return err
	}
	keys := []string{s.key("job:" + job.ID), s.key("running")}
	return saveReplayScript.Run(ctx, s.redis, keys, value, lifeLeft(job.CreatedAt).Milliseconds(), job.FinishedAt.IsZero(), job.ID).Err()
}
