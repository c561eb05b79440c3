package history

import (
	"fmt"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestOutcomesAndResendsFindTheirDeliveriesWhateverTheOffsetsInThem(t *testing.T) {
	endpoint, start := ids.NewEndpoint(), time.Now().Add(-72*time.Hour)
	for _, shift := range []int64{0, 1, -1, 3, 500} {
		store, err := Open(t.TempDir(), "test", zap.NewNop())
		expect.NoError(t, err)
		defer store.Close()
		batch, log := store.begin(), &progress{watermarks: delivery.Watermarks{}}
		// The first event fails and is resent. The second comes again two days later, and then waits.
		records := []struct {
			eventID string
			hour    time.Duration
			resend  bool
			result  delivery.Result
		}{{"a", 0, false, delivery.Exhausted}, {"b", 1, false, delivery.Succeeded}, {"c", 2, false, ""}, {"a", 3, true, delivery.Succeeded}, {"b", 50, false, delivery.Retrying}}
		var outcomes []*record.Outcome
		for offset, each := range records {
			at, id := start.Add(each.hour*time.Hour), ids.DeliveryOf(endpoint, each.eventID)
			made := &delivery.Delivery{ID: id, Endpoint: endpoint, CreatedAt: at, Origin: delivery.Origin{Offset: int64(offset)}, Event: event.Event{ID: each.eventID, Type: "t"}}
			if each.resend {
				made.CreatedAt, made.Origin, made.PriorAttempts = start, delivery.Origin{Partition: delivery.Resent, Offset: shift}, 1
			}
			expect.NoError(t, batch.delivery(log, int64(offset), at, made))
			if each.result != "" {
				outcomes = append(outcomes, &record.Outcome{
					DeliveryID: id.String(), Endpoint: endpoint, Offset: int64(offset) + shift, Result: string(each.result), Attempt: made.PriorAttempts + 1, At: at,
				})
			}
		}
		expect.NoError(t, batch.commit())
		for _, outcome := range outcomes {
			expect.NoError(t, batch.match(outcome))
		}
		expect.NoError(t, batch.commit())
		for offset, want := range map[int64]string{0: "succeeded 2", 1: "succeeded 1", 2: "pending 0", 4: "pending 1"} {
			row, err := readRow(store.database, endpoint, offset)
			expect.NoError(t, err)
			expect.Equal(t, fmt.Sprintf("row %d with a shift of %d", offset, shift), fmt.Sprint(row.Status, " ", len(row.Attempts)), want)
		}
	}
}
