package record

import (
	"bytes"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/linkedin/goavro/v2"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

var (
	someEndpoint = ids.Endpoint{1, 2}
	someDelivery = &delivery.Delivery{
		ID: ids.Delivery{3}, Endpoint: someEndpoint, CreatedAt: time.UnixMilli(1_800_000_000_001), Traceparent: "trace",
		Origin: delivery.Origin{ID: [16]byte{4}, Partition: -1, Epoch: 5, Offset: 1 << 40}, RegistryVersion: 6, PriorAttempts: 7, Polled: true,
		Event: event.Event{
			ID: "é1", Type: "order.paid", PartnerID: "acme", DocumentID: "SO-1", CorrelationID: "thread",
			OccurredAt: time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC), Attributes: map[string]string{"a": "1", "": ""}, Data: []byte(`{"p":599.00}`),
		},
	}
	someOutcome = &Outcome{
		DeliveryID: "dlv", Endpoint: someEndpoint, Partition: 1, Offset: 2, Result: "retrying", Attempt: 3,
		At: time.UnixMilli(4), Duration: 5 * time.Microsecond, StatusCode: 503, Error: "why", Response: "body", NextAttemptAt: 6,
	}
)

func agree[T any](t *testing.T, codec *goavro.Codec, value []byte, want fields, decodeOurs func([]byte) (*T, error), original *T) {
	t.Helper()
	if got, err := decode(codec, value); err != nil || !cmp.Equal(got, want) {
		t.Errorf("goavro reads %v, %v", cmp.Diff(want, got), err)
	}
	if got, err := decodeOurs(encode(codec, 0, want)); err != nil || !cmp.Equal(got, original) {
		t.Errorf("from goavro we read %v, %v", cmp.Diff(original, got), err)
	}
	for end := range value {
		if _, err := decodeOurs(value[:end]); err == nil {
			t.Errorf("its first %d bytes passed for the record", end)
		}
	}
	if _, err := decodeOurs(append(bytes.Clone(value), 0)); err == nil {
		t.Error("a byte after the record went unnoticed")
	}
}

func TestDeliveriesAndOutcomesAreWhatGoavroMakesOfTheirSchemas(t *testing.T) {
	agree(t, deliveryCodec, EncodeDelivery("p", 0, someDelivery).Value, fields{
		"id": someDelivery.ID.String(), "endpoint_id": someEndpoint.String(), "partner_id": "acme", "event_id": "é1", "type": "order.paid",
		"document_id": "SO-1", "correlation_id": "thread", "occurred_at": "2026-01-02T03:04:05.000000006Z", "created_at": int64(1_800_000_000_001),
		"attributes": fields{"a": "1", "": ""}, "traceparent": "trace", "source_id": someDelivery.Origin.ID[:], "source_partition": int32(-1),
		"source_epoch": int32(5), "source_offset": int64(1 << 40), "registry_version": int64(6), "prior_attempts": int32(7), "polled": true,
		"data": []byte(`{"p":599.00}`),
	}, DecodeDelivery, someDelivery)
	agree(t, outcomeCodec, someOutcome.Record("p").Value, fields{
		"delivery_id": "dlv", "endpoint_id": someEndpoint.String(), "partition": int32(1), "offset": int64(2), "result": "retrying",
		"attempt": int32(3), "at": int64(4), "duration_micros": int64(5), "status_code": int32(503), "error": "why", "response": "body",
		"next_attempt_at": int64(6),
	}, DecodeOutcome, someOutcome)
}

func FuzzWhatIsReadAsADeliveryIsWrittenBackTheSame(f *testing.F) {
	value := EncodeDelivery("p", 0, someDelivery).Value
	f.Add(value)
	for index := range value {
		changed := bytes.Clone(value)
		changed[index] ^= 0x81
		f.Add(changed)
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		if first, err := DecodeDelivery(value); err == nil && first.Event.OccurredAt.UTC().Year() == first.Event.OccurredAt.Year() {
			if again, err := DecodeDelivery(EncodeDelivery("p", 0, first).Value); err != nil || !cmp.Equal(first, again) {
				t.Errorf("%v, %v", cmp.Diff(first, again), err)
			}
		}
	})
}
