package replay

import (
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestMain(m *testing.M) { stack.Main(m) }

func TestAStalledTurnDoesNotBringBackAFinishedBackfill(t *testing.T) {
	service := &Service{cluster: kafka.Cluster{Prefix: names.Prefix(stack.Prefix())}, redis: stack.Redis(t)}
	id, now := ids.NewBackfill(), time.Now()
	for _, step := range []struct {
		name  string
		saved Backfill
		want  int64
	}{
		// The script searches the stored text, so a cause that quotes the member must not pass for it.
		{"a turn that got nowhere", Backfill{Tally: Tally{Scanned: 1}, Waiting: `"finished_at": is unknown`}, 1},
		{"a later turn", Backfill{Tally: Tally{Scanned: 2}}, 2},
		{"the last turn", Backfill{Tally: Tally{Scanned: 9}, FinishedAt: now}, 9},
		{"a stalled turn", Backfill{Tally: Tally{Scanned: 3}}, 9},
		{"a stalled cancellation", Backfill{Tally: Tally{Scanned: 4}, Cancelled: true, FinishedAt: now}, 9},
	} {
		step.saved.ID, step.saved.CreatedAt = id, now
		if err := service.saveBackfill(t.Context(), &step.saved); err != nil {
			t.Fatal(err)
		}
		if stored, err := service.Backfill(t.Context(), id.String()); err != nil || stored == nil || stored.Scanned != step.want {
			t.Fatalf("after %s: got %+v, %v; want %d scanned", step.name, stored, err, step.want)
		}
	}
}
