package replay

import (
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestAStalledTurnDoesNotBringBackAFinishedReplay(t *testing.T) {
	service := &Service{cluster: kafka.Cluster{Prefix: names.Prefix(stack.Prefix())}, redis: stack.Redis(t)}
	id, now := ids.NewReplay().String(), time.Now()
	for _, step := range []struct {
		name    string
		saved   Job
		queued  int64
		running int
	}{
		{"a turn", Job{Queued: 1}, 1, 1},
		{"the last turn", Job{Queued: 9, FinishedAt: now}, 9, 0},
		{"a stalled turn", Job{Queued: 2}, 9, 0},
	} {
		step.saved.ID, step.saved.CreatedAt = id, now
		expect.NoError(t, service.save(t.Context(), &step.saved))
		stored, err := service.Job(t.Context(), id)
		expect.NoError(t, err)
		running, err := service.running(t.Context())
		expect.NoError(t, err)
		if stored.Queued != step.queued || len(running) != step.running {
			t.Fatalf("after %s: %d queued and %d running, want %d and %d", step.name, stored.Queued, len(running), step.queued, step.running)
		}
	}
}

func TestAStalledTurnDoesNotEndItsSuccessors(t *testing.T) {
	service := &Service{cluster: kafka.Cluster{Prefix: names.Prefix(stack.Prefix())}, redis: stack.Redis(t)}
	turns := 0
	for _, overtaken := range []bool{false, true, false} {
		expect.NoError(t, service.inTurn(t.Context(), "job", func() error {
			turns++
			if overtaken {
				return service.redis.Set(t.Context(), service.key("turn:job"), "successor", time.Minute).Err()
			}
			return nil
		}))
	}
	if turns != 2 {
		t.Errorf("%d turns ran, want 2: the third belongs to the successor", turns)
	}
}
