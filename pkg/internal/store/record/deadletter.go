package record

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const (
	// InvalidEvent is the reason of a record that could not be read. The sender's outcomes name the other reasons.
	InvalidEvent = "invalid_event"

	maxDetailBytes = 1024
	// framingBytes is room for our own headers and for Kafka's framing.
	framingBytes = 8 << 10
)

// The headers of a record on the DLQ.
const (
	ReasonHeader   = "waybill-reason"
	DetailHeader   = "waybill-detail"
	SourceHeader   = "waybill-source"
	PartnerHeader  = "waybill-partner-id"
	EventHeader    = "waybill-event-id"
	EndpointHeader = "waybill-endpoint-id"
	DeliveryHeader = "waybill-delivery-id"
	CutFromHeader  = "waybill-cut-from-bytes"
)

// IsOwnHeader tells Waybill's headers from a publisher's.
func IsOwnHeader(header kgo.RecordHeader) bool { return strings.HasPrefix(header.Key, "waybill-") }

// DeadLetter is a record that Waybill gave up on.
type DeadLetter struct {
	// Source is the record as it was read. Its value is nil if Kafka no longer has it.
	Source *kgo.Record
	Reason string
	Subject
}

// Invalid describes a record that could not be read.
func Invalid(source *kgo.Record, cause error) *DeadLetter {
	return &DeadLetter{Source: source, Reason: InvalidEvent, Subject: Subject{Detail: cause.Error()}}
}

// Records returns the DLQ record, and the alert that tells supervisors of it.
func (d *DeadLetter) Records(prefix names.Prefix, now time.Time) []*kgo.Record {
	d.Detail = text.Excerpt(d.Detail, maxDetailBytes)
	position := fmt.Sprintf("%s/%d/%d", d.Source.Topic, d.Source.Partition, d.Source.Offset)
	letter := &kgo.Record{Topic: prefix.Topic(names.DeadLetters), Partition: spread(string(d.Source.Key))}
	cut := fill(letter, d.Source)
	letter.Headers = append(letter.Headers, formatHeaders...)
	for _, header := range [][2]string{
		{ReasonHeader, d.Reason},
		{DetailHeader, d.Detail},
		{SourceHeader, position},
		{PartnerHeader, d.PartnerID},
		{EventHeader, d.EventID},
		{EndpointHeader, d.EndpointID},
		{DeliveryHeader, d.DeliveryID},
		{CutFromHeader, cut},
	} {
		if header[1] != "" {
			letter.Headers = append(letter.Headers, kgo.RecordHeader{Key: header[0], Value: []byte(header[1])})
		}
	}
	alert := Alert{ID: string(AlertDeadLetter) + "/" + position, Kind: AlertDeadLetter, At: now, Reason: d.Reason, Subject: d.Subject}
	return []*kgo.Record{letter, alert.Record(prefix)}
}

// fill copies source into letter. If it cannot fit, fill cuts it and returns its former size.
func fill(letter, source *kgo.Record) (cutFrom string) {
	letter.Key, letter.Value = source.Key, source.Value
	// A publisher must not be able to speak in our headers.
	letter.Headers = slices.DeleteFunc(slices.Clone(source.Headers), IsOwnHeader)
	const lengthsBytes = 10
	size := len(letter.Key) + len(letter.Value)
	for _, header := range letter.Headers {
		size += len(header.Key) + len(header.Value) + lengthsBytes
	}
	if size <= MaxBatchBytes-framingBytes {
		return ""
	}
	letter.Headers = nil
	letter.Key = letter.Key[:min(len(letter.Key), 1024)]
	letter.Value = letter.Value[:min(len(letter.Value), MaxBatchBytes-framingBytes-len(letter.Key))]
	return strconv.Itoa(size)
}
