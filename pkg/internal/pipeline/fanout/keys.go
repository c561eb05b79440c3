package fanout

import (
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// checkKey notices a producer that may spread over several partitions what should stay in order.
// The keys of a mapped topic are its owner's choice.
func (r reader) checkKey(source *kgo.Record, published *event.Event) {
	by := r.Registry.KeyBy(published.PartnerID)
	if keepsOrder(source.Key, published, by) || r.Inputs[source.Topic].Mapped() {
		return
	}
	r.Metrics.KeyMismatches.Inc()
	r.KeyWarning.Do(func() {
		fault := "an event's Kafka key is not partner_id/document_id, so its document's events can reach Waybill out of order; "
		if by == event.KeyByPartner {
			fault = "an event's Kafka key is not partner_id alone, though its partner has key_by: partner, so its events can reach Waybill out of order; "
		}
		r.Logger.Warn(fault+"have every producer set that key and use the murmur2 partitioner. waybill_key_mismatches_total counts further ones",
			zap.String("record", record.Position(source)), zap.String("type", published.Type),
			zap.String("key", text.Excerpt(string(source.Key), event.MaxIDBytes)), zap.String("expected_key", text.Printable(published.KeyFor(by))))
	})
}

func keepsOrder(key []byte, published *event.Event, by event.KeyBy) bool {
	if by == event.KeyByPartner {
		return string(key) == published.PartnerID
	}
	// An event without a document has no order to lose.
	return published.DocumentID == "" || keyed(key, published.PartnerID, published.DocumentID)
}

// keyed compares in place, since it runs for every event.
func keyed(key []byte, partnerID, documentID string) bool {
	slash := len(partnerID)
	return len(key) > slash && key[slash] == '/' && string(key[:slash]) == partnerID && string(key[slash+1:]) == documentID
}
