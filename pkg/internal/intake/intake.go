// Package intake turns a record of an input topic into an event, whatever its encoding.
package intake

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/linkedin/goavro/v2"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/record"
	"github.com/waybill-hq/waybill/pkg/internal/text"
)

var (
	singleObjectMark = []byte{0xC3, 0x01}
	eventCodec       = record.Codec("event.avsc")
)

// specifiedFingerprint is that of schemas/event.avsc by the Avro specification. goavro computes another,
// because its canonical form keeps the object around a logical type. Publishers use either.
const specifiedFingerprint uint64 = 0x218e8cb92c41edda

// Decode returns a checked event with its defaults filled in, or the cause for the DLQ.
func Decode(source *kgo.Record) (decoded event.Event, err error) {
	switch {
	case len(source.Value) == 0:
		return decoded, errors.New("the record has no value")
	case bytes.HasPrefix(source.Value, singleObjectMark):
		decoded, err = decodeAvro(source.Value)
	default:
		err = decoded.ParseJSON(source.Value)
	}
	if err != nil {
		return decoded, err
	}
	if decoded.OccurredAt.IsZero() {
		decoded.OccurredAt = source.Timestamp
		if year := source.Timestamp.UTC().Year(); source.Timestamp.UnixMilli() < 0 || year > 9999 {
			return decoded, errors.New("occurred_at: is missing, and the record's timestamp is not a usable time")
		}
	}
	if decoded.CorrelationID == "" {
		decoded.CorrelationID = decoded.ID
	}
	return decoded, nil
}

func decodeAvro(value []byte) (event.Event, error) {
	fingerprint, body, err := goavro.FingerprintFromSOE(value)
	if err != nil {
		return event.Event{}, fmt.Errorf("not valid Avro: %w", err)
	}
	if fingerprint != eventCodec.Rabin && fingerprint != specifiedFingerprint {
		return event.Event{}, fmt.Errorf("the Avro schema with the fingerprint %x is not schemas/event.avsc", binary.LittleEndian.AppendUint64(nil, fingerprint))
	}
	native, rest, err := eventCodec.NativeFromBinary(body)
	if err != nil {
		return event.Event{}, fmt.Errorf("not valid Avro: %w", err)
	}
	if len(rest) > 0 {
		return event.Event{}, fmt.Errorf("%d bytes follow the Avro record", len(rest))
	}
	fields := native.(map[string]any)
	decoded := event.Event{
		ID:            fields["id"].(string),
		Type:          fields["type"].(string),
		PartnerID:     fields["partner_id"].(string),
		DocumentID:    optional[string](fields["document_id"]),
		OccurredAt:    optional[time.Time](fields["occurred_at"]),
		CorrelationID: optional[string](fields["correlation_id"]),
		Attributes:    record.Strings(fields["attributes"].(map[string]any)),
	}
	if decoded.Data, err = text.Decode([]byte(fields["data"].(string))); err != nil {
		return decoded, fmt.Errorf("data: %w", err)
	}
	err = decoded.Normalize()
	return decoded, err
}

// optional unwraps goavro's form of a union with null.
func optional[T any](union any) (value T) {
	branches, _ := union.(map[string]any)
	for _, branch := range branches {
		value = branch.(T)
	}
	return value
}

var validTraceparent = regexp.MustCompile(`^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$`)

// Traceparent returns a W3C traceparent header, or "" for one that is malformed and so must not be passed on.
func Traceparent(header []byte) string {
	if len(header) == 0 || !validTraceparent.Match(header) {
		return ""
	}
	return string(header)
}
