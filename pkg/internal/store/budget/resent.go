package budget

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
)

// What a partner's replays, redeliveries and test events write to Kafka fills a leaky bucket.
// Redis has the Unix time in milliseconds at which that will be empty again.
const (
	// ResentBurstBytes is the bucket's size, and ResentDailyBytes is how fast it empties.
	ResentBurstBytes = 1 << 30
	ResentDailyBytes = 16 << 30
	// singleReserveBytes is beyond the reach of replays, so that a long one does not stop redeliveries and tests.
	singleReserveBytes = 64 << 20
	// deliveryOverhead stands for a delivery's outcome, and its row in the history.
	deliveryOverhead = 512
)

const (
	// MaxReplays bounds the watermarks that a partner's replays leave in a ledger and in the history. It allows two for each endpoint.
	MaxReplays    = 2000
	watermarkLife = 2 * delivery.ReplayLife
	// watermarkBytes is about what one takes in the ledger.
	watermarkBytes = 100
)

func drainTime(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / ResentDailyBytes * float64(24*time.Hour))
}

var fillScript = redis.NewScript(onlyOnce + `
local now = tonumber(ARGV[2])
local empty = math.max(tonumber(redis.call('GET', KEYS[1]) or '') or 0, now) + tonumber(ARGV[1])
redis.call('SET', KEYS[1], string.format('%.0f', empty), 'PX', string.format('%.0f', empty - now))
return 1`)

// ChargeResent counts deliveries that were written to Kafka, with so many bytes together.
func (s *Store) ChargeResent(ctx context.Context, partnerID string, deliveries, bytes int) error {
	length := drainTime(int64(bytes + deliveries*deliveryOverhead))
	keys := []string{s.key("resent", partnerID), s.receipt()}
	return failure(fillScript.Run(ctx, s.Client, keys, length.Milliseconds()+1, time.Now().UnixMilli()).Err())
}

// CheckReplayPage returns a limit.ReachedError, with the wait, if the partner's replays may not write to Kafka now.
func (s *Store) CheckReplayPage(ctx context.Context, partnerID string) error {
	return s.checkResent(ctx, partnerID, ResentBurstBytes)
}

// CheckSingleSend is CheckReplayPage for a redelivery or a test event.
func (s *Store) CheckSingleSend(ctx context.Context, partnerID string) error {
	return s.checkResent(ctx, partnerID, ResentBurstBytes+singleReserveBytes)
}

func (s *Store) checkResent(ctx context.Context, partnerID string, most int64) error {
	empty, err := s.Client.Get(ctx, s.key("resent", partnerID)).Int64()
	if err != nil && !errors.Is(err, redis.Nil) {
		return failure(err)
	}
	if wait := time.Until(time.UnixMilli(empty)) - drainTime(most); wait > 0 {
		return s.refuse(partnerID, limit.ResentBytes, wait,
			"the partner's replays, redeliveries and test events may write %d GiB at once, and then %d GiB a day", ResentBurstBytes>>30, ResentDailyBytes>>30)
	}
	return nil
}

// CheckNewReplay returns a limit.ReachedError if the partner may not start another replay.
func (s *Store) CheckNewReplay(ctx context.Context, partnerID string) error {
	started, falls, err := s.sum(ctx, s.key("replays", partnerID), time.Now())
	if err != nil {
		return err
	}
	if started >= MaxReplays {
		return s.refuse(partnerID, limit.Replays, falls, "the partner may start %d replays in %d days, apart from those that match nothing", MaxReplays, watermarkLife/(24*time.Hour))
	}
	return s.CheckStored(ctx, partnerID)
}

// ChargeNewReplay counts a replay whose job has that size, for as long as its watermark is kept.
func (s *Store) ChargeNewReplay(ctx context.Context, partnerID string, jobBytes int) error {
	if err := s.add(ctx, s.key("replays", partnerID), 1, time.Now(), watermarkLife); err != nil {
		return err
	}
	return s.ChargeStored(ctx, partnerID, jobBytes+watermarkBytes, watermarkLife)
}
