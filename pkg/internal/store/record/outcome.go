package record

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

var (
	outcomeCodec = Codec("outcome.avsc")
	skipCodec    = Codec("skip.avsc")
)

// ClockTolerance is how far an outcome's time may lie before its delivery's, since different processes stamp them.
// Beyond it, receivers would refuse the signatures anyway.
const ClockTolerance = 5 * time.Minute

// Outcome is what an attempt came to, or how a delivery ended without one. It names the delivery, so that a ledger can
// be rebuilt from Kafka. The offset is that of the cluster where it was written, which on a mirror is another.
type Outcome struct {
	DeliveryID string
	Endpoint   ids.Endpoint
	Partition  int32
	Offset     int64
	Result     string
	Attempt    int32
	At         time.Time
	Duration   time.Duration
	StatusCode int
	Error      string
	Response   string
	// NextAttemptAt is in Unix milliseconds, or 0.
	NextAttemptAt int64
	// EarlierRequests says how each request before the attempt's last one ended. Few outcomes have
	// any. They are in the record's headers, which a release that does not know them passes over.
	EarlierRequests []string
}

const earlierRequestHeader = "waybill-earlier-request"

// Record keeps the outcomes of one deliveries partition together, and so in order.
func (o *Outcome) Record(prefix names.Prefix) *kgo.Record {
	endpoint := o.Endpoint.String()
	value := newWriter(outcomeCodec, make([]byte, 128+len(o.Error)+len(o.Response))).
		text(o.DeliveryID).text(endpoint).number(int64(o.Partition)).number(o.Offset).text(o.Result).number(int64(o.Attempt)).
		number(o.At.UnixMilli()).number(o.Duration.Microseconds()).number(int64(o.StatusCode)).text(o.Error).text(o.Response).number(o.NextAttemptAt)
	built := build(prefix.Topic(names.Outcomes), o.Partition, endpoint, value)
	for _, each := range o.EarlierRequests {
		built.Headers = append(built.Headers, kgo.RecordHeader{Key: earlierRequestHeader, Value: []byte(each)})
	}
	return built
}

// EarlierRequests reads the part of an outcome that is not in its record's value.
func EarlierRequests(source *kgo.Record) (endings []string) {
	for _, header := range source.Headers {
		if header.Key == earlierRequestHeader {
			endings = append(endings, string(header.Value))
		}
	}
	return endings
}

// DecodeOutcome reads a record's value.
func DecodeOutcome(value []byte) (_ *Outcome, err error) {
	input := newReader(outcomeCodec, value)
	decoded := new(Outcome)
	var endpoint string
	input.textRun(&decoded.DeliveryID, &endpoint)
	decoded.Partition, decoded.Offset, decoded.Result, decoded.Attempt = input.smallNumber(), input.number(), input.text(), input.smallNumber()
	decoded.At, decoded.Duration = time.UnixMilli(input.number()), time.Duration(input.number())*time.Microsecond
	decoded.StatusCode, decoded.Error, decoded.Response, decoded.NextAttemptAt = int(input.smallNumber()), input.text(), input.text(), input.number()
	if err := input.finish(); err != nil {
		return nil, err
	}
	decoded.Endpoint, err = ids.ParseEndpoint(endpoint)
	return decoded, err
}

// SkipReason says why a valid event got no delivery.
type SkipReason string

// The reasons for a skip.
const (
	Duplicate SkipReason = "duplicate"
	Unrouted  SkipReason = "unrouted"
)

// Skip is the trace that an event without deliveries leaves on the outcomes topic.
func Skip(prefix names.Prefix, source *kgo.Record, skipped *event.Event, reason SkipReason, now time.Time) *kgo.Record {
	key := skipped.PartnerID + "/" + skipped.ID
	return build(prefix.Topic(names.Outcomes), spread(key), key, encode(skipCodec, 192, fields{
		"partner_id":  skipped.PartnerID,
		"event_id":    skipped.ID,
		"type":        skipped.Type,
		"document_id": skipped.DocumentID,
		"reason":      string(reason),
		"at":          now.UnixMilli(),
		"topic":       source.Topic,
		"partition":   source.Partition,
		"offset":      source.Offset,
	}))
}

// Skipped is what Skip wrote.
// The history stores it as JSON, under these names.
type Skipped struct {
	PartnerID  string     `json:"PartnerID"`
	EventID    string     `json:"EventID"`
	Type       string     `json:"Type"`
	DocumentID string     `json:"DocumentID"`
	Reason     SkipReason `json:"Reason"`
	At         time.Time  `json:"At"`
	// Source is the event's record, as topic/partition/offset.
	Source string `json:"Source"`
}

// IsSkip tells a skip from an outcome.
func IsSkip(value []byte) bool { return holds(skipCodec, value) }

// DecodeSkip reads a record's value.
func DecodeSkip(value []byte) (Skipped, error) {
	values, err := decode(skipCodec, value)
	if err != nil {
		return Skipped{}, err
	}
	return Skipped{
		PartnerID: values["partner_id"].(string), EventID: values["event_id"].(string),
		Type: values["type"].(string), DocumentID: values["document_id"].(string),
		Reason: SkipReason(values["reason"].(string)), At: time.UnixMilli(values["at"].(int64)),
		Source: fmt.Sprintf("%s/%d/%d", values["topic"], values["partition"], values["offset"]),
	}, nil
}
