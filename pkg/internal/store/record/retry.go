package record

import (
	"errors"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

var retryCodec = Codec("retry.avsc")

// Retry reminds the sender of a failed delivery. It has no payload.
type Retry struct {
	Delivery  ids.Delivery
	Endpoint  ids.Endpoint
	EventID   string
	Partition int32
	Offset    int64
	Due       time.Time
}

// Record addresses the retry to a delay topic, or back to names.Deliveries.
func (r Retry) Record(prefix names.Prefix, topic string) *kgo.Record {
	endpoint := r.Endpoint.String()
	return build(prefix.Topic(topic), r.Partition, endpoint, encode(retryCodec, 160, fields{
		"delivery_id": r.Delivery.String(),
		"endpoint_id": endpoint,
		"event_id":    r.EventID,
		"partition":   r.Partition,
		"offset":      r.Offset,
		"due_at":      r.Due.UnixMilli(),
	}))
}

// IsRetry tells a returning retry from a delivery.
func IsRetry(value []byte) bool { return holds(retryCodec, value) }

// DecodeRetry reads a record's value.
func DecodeRetry(value []byte) (Retry, error) {
	values, err := decode(retryCodec, value)
	if err != nil {
		return Retry{}, err
	}
	decoded := Retry{
		EventID:   values["event_id"].(string),
		Partition: values["partition"].(int32),
		Offset:    values["offset"].(int64),
		Due:       time.UnixMilli(values["due_at"].(int64)),
	}
	var problems [3]error
	decoded.Delivery, problems[0] = ids.ParseDelivery(values["delivery_id"].(string))
	decoded.Endpoint, problems[1] = ids.ParseEndpoint(values["endpoint_id"].(string))
	if decoded.Partition < 0 {
		problems[2] = errors.New("the retry names a negative partition")
	}
	return decoded, errors.Join(problems[:]...)
}
