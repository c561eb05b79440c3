package backup

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestAResendsOutcomeEndsTheResendWhenTheOriginalsHasExpired(t *testing.T) {
	endpoint, now := ids.NewEndpoint(), time.Now()
	id := ids.DeliveryOf(endpoint, "e1")
	var records []*kgo.Record
	for offset, origin := range []delivery.Origin{{}, {Partition: delivery.Resent}} {
		written := record.EncodeDelivery("test", 0, &delivery.Delivery{ID: id, Endpoint: endpoint, Origin: origin, PriorAttempts: int32(offset), Event: event.Event{OccurredAt: now}})
		written.Offset, written.Timestamp = int64(offset), now.Add(time.Duration(offset-1)*24*time.Hour)
		records = append(records, written)
	}
	rebuilt := newRebuild(registry.Objects{}.Open(secret.Keyring{}), 2)
	rebuilt.certainFrom = now.Add(-time.Hour)
	scanned := &scan{rebuilds: map[int32]*rebuild{0: rebuilt}, cursors: map[int32]*cursor{0: {ahead: records}}}
	expect.NoError(t, scanned.outcome(t.Context(), &record.Outcome{DeliveryID: id.String(), Endpoint: endpoint, Offset: 1, Result: "succeeded", Attempt: 2, At: now}))
	expect.NoError(t, scanned.cursors[0].advance(t.Context(), func(*kgo.Record) bool { return true }, scanned.delivery))
	rebuilt.finish(now)
	expect.Equal(t, "waiting deliveries", rebuilt.ledger.Pages.Len(), 0)
	expect.Equal(t, "too old to tell", rebuilt.tooOld, 1)
}
