package history

import (
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

func TestActivityAddsUpAcrossWritesAndAroundTheRing(t *testing.T) {
	store, err := Open(t.TempDir(), "test", zap.NewNop())
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	const hours = 24
	start := time.Now().Truncate(ActivityStep).Add(-hours * time.Hour)
	for _, result := range []delivery.Result{delivery.Succeeded, delivery.Exhausted} {
		batch := store.begin()
		// Those beyond the reach on either side share their places with others, and must not be counted.
		for minute := -3 * 60; minute < (hours+3)*60; minute++ {
			batch.activity.outcome(&record.Outcome{
				Result: string(result), Attempt: 1, At: start.Add(time.Duration(minute) * time.Minute), Duration: time.Duration(1+(minute+180)%60) * time.Millisecond,
			})
		}
		if err := batch.commit(); err != nil {
			t.Fatal(err)
		}
	}
	periods, err := store.Activity(start, time.Hour, hours)
	if err != nil {
		t.Fatal(err)
	}
	for hour, counts := range periods {
		if counts.Succeeded != 60 || counts.FailedAttempts != 60 || counts.DeadLettered != 60 {
			t.Errorf("hour %d has %+v", hour, counts)
		}
		if median := counts.Latency(0.5); median < 27*time.Millisecond || median > 33*time.Millisecond {
			t.Errorf("hour %d has the median %v, for durations from 1 to 60 ms", hour, median)
		}
	}
}
