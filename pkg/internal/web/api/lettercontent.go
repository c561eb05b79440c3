package api

import (
	"context"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

func viewBytes(raw []byte) apitypes.LetterBytesView {
	if utf8.Valid(raw) {
		return apitypes.LetterBytesView{Text: new(string(raw))}
	}
	return apitypes.LetterBytesView{Base64: raw}
}

// addContent adds nothing for a delivery whose record Kafka had removed before it was given up.
func addContent(v *apitypes.DeadLetterView, source *kgo.Record) {
	if delivery, err := record.DecodeDelivery(source.Value); err == nil && v.Reason != record.InvalidEvent {
		published := delivery.Event
		v.Event = &apitypes.LetterEventView{
			ID: published.ID, Type: published.Type, PartnerID: published.PartnerID, DocumentID: published.DocumentID,
			OccurredAt: published.OccurredAt.UTC(), CorrelationID: published.CorrelationID, Attributes: published.Attributes, Data: published.Data,
		}
	} else if v.Reason == record.InvalidEvent {
		v.Record = &apitypes.LetterRecordView{Key: viewBytes(source.Key), Value: viewBytes(source.Value), CutFrom: string(record.Header(source, record.CutFromHeader))}
		for _, header := range source.Headers {
			if !record.IsOwnHeader(header) {
				v.Record.Headers = append(v.Record.Headers, apitypes.LetterHeaderView{Name: strings.ToValidUTF8(header.Key, "\ufffd"), Value: viewBytes(header.Value)})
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
func (a *API) getDeadLetter(ctx context.Context, _ caller, input *byID) (*reply[apitypes.DeadLetterView], error) {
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
	addContent(&view, source)
	return answer(view), err
}
