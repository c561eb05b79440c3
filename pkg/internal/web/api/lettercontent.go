package api

import (
	"context"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// letterEventView is an event in the form in which it is published.
type letterEventView struct {
	ID            string            `json:"id"`
	Type          string            `json:"type"`
	PartnerID     string            `json:"partner_id"`
	DocumentID    string            `json:"document_id,omitzero"`
	OccurredAt    time.Time         `json:"occurred_at"`
	CorrelationID string            `json:"correlation_id"`
	Attributes    map[string]string `json:"attributes,omitzero"`
	Data          jsontext.Value    `json:"data"`
}

// letterRecordView is an invalid event as it came.
type letterRecordView struct {
	Key     letterBytesView    `json:"key"`
	Value   letterBytesView    `json:"value"`
	Headers []letterHeaderView `json:"headers" nullable:"false"`
	CutFrom string             `json:"cut_from_bytes,omitzero" doc:"Its former size, if it was too large for the DLQ."`
}

type letterHeaderView struct {
	Name  string          `json:"name"`
	Value letterBytesView `json:"value"`
}

type letterBytesView struct {
	Text   *string `json:"text,omitzero" doc:"If the bytes are UTF-8."`
	Base64 []byte  `json:"base64,omitzero" doc:"If they are not."`
}

func viewBytes(raw []byte) letterBytesView {
	if utf8.Valid(raw) {
		return letterBytesView{Text: new(string(raw))}
	}
	return letterBytesView{Base64: raw}
}

// addContent adds nothing for a delivery whose record Kafka had removed before it was given up.
func (v *deadLetterView) addContent(source *kgo.Record) {
	if delivery, err := record.DecodeDelivery(source.Value); err == nil && v.Reason != record.InvalidEvent {
		published := delivery.Event
		v.Event = &letterEventView{
			published.ID, published.Type, published.PartnerID, published.DocumentID, published.OccurredAt.UTC(), published.CorrelationID, published.Attributes, published.Data,
		}
	} else if v.Reason == record.InvalidEvent {
		v.Record = &letterRecordView{Key: viewBytes(source.Key), Value: viewBytes(source.Value), CutFrom: string(record.Header(source, record.CutFromHeader))}
		for _, header := range source.Headers {
			if !record.IsOwnHeader(header) {
				v.Record.Headers = append(v.Record.Headers, letterHeaderView{strings.ToValidUTF8(header.Key, "\ufffd"), viewBytes(header.Value)})
			}
		}
	}
}

func letterID(partition int32, offset int64) string {
	return fmt.Sprintf("dlq_%d_%d", partition, offset)
}

// letterReader reads the DLQ for one request, and keeps the last stretch of each partition.
type letterReader struct {
	client func() (*kgo.Client, error)
	topic  string
	latest map[int32][]*kgo.Record
}

func (a *API) readLetters() *letterReader {
	past := a.History()
	return &letterReader{client: past.Replays.Reader, topic: past.Cluster.Prefix.Topic(names.DeadLetters), latest: map[int32][]*kgo.Record{}}
}

// read returns nil for a record that Kafka no longer has.
func (r *letterReader) read(ctx context.Context, partition int32, offset int64) (*kgo.Record, error) {
	find := func() *kgo.Record {
		for _, each := range r.latest[partition] {
			if each.Offset == offset {
				return each
			}
		}
		return nil
	}
	if found := find(); found != nil {
		return found, nil
	}
	client, err := r.client()
	if err != nil {
		return nil, err
	}
	stretch, err := kafka.Fetch(ctx, client, r.topic, partition, offset)
	r.latest[partition] = stretch.Records
	return find(), err
}

// getDeadLetter goes to Kafka, so it also finds a letter that is older than the history.
func (a *API) getDeadLetter(ctx context.Context, _ caller, input *byID) (*reply[deadLetterView], error) {
	var partition int32
	var offset int64
	if _, err := fmt.Sscanf(input.ID, "dlq_%d_%d", &partition, &offset); err != nil || offset < 0 || letterID(partition, offset) != input.ID {
		return nil, notFound("dead letter")
	}
	reader := a.readLetters()
	ends, err := a.History().Admin.ListEndOffsets(ctx, reader.topic)
	if err != nil {
		return nil, err
	}
	if end, found := ends.Lookup(reader.topic, partition); !found || end.Err == nil && offset >= end.Offset {
		return nil, notFound("dead letter")
	}
	source, err := reader.read(ctx, partition, offset)
	if err != nil {
		return nil, err
	}
	if source == nil || history.LetterOf(source) == nil {
		return nil, notFound("dead letter")
	}
	view, err := a.viewLetter(history.LetterOf(source))
	view.addContent(source)
	return answer(view), err
}
