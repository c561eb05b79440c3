package intake

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// read makes an event of a record whose value is the data.
func (i *Input) read(source *kgo.Record, value payload, decoded *event.Event) error {
	data, err := value.data()
	if err != nil {
		return err
	}
	// Pointers are followed only in valid data, so that broken JSON is not reported as a missing member.
	checked := event.Event{ID: "id", Type: "type", PartnerID: "partner", Data: data}
	if err := checked.Normalize(); err != nil {
		return err
	}
	envelope, err := i.envelope(func(from *Source) (jsontext.Value, error) {
		found, err := from.find(source, checked.Data)
		required := from == i.ID || from == i.Type || from == i.PartnerID
		if err == nil && required && (found.Kind() == 'n' || string(found) == `""`) {
			err = errors.New("is missing or empty")
		}
		return found, err
	})
	if err != nil {
		return err
	}
	decoded.Data = checked.Data
	if i.ID == nil {
		// The timestamp tells the record from one at the same offset of a recreated topic.
		decoded.ID = fmt.Sprintf("%s-%d-%d-%d", source.Topic, source.Partition, source.Offset, source.Timestamp.UnixMilli())
	}
	return decoded.ParseJSON(envelope)
}

// envelope returns the JSON of an event without its data.
func (i *Input) envelope(find func(*Source) (jsontext.Value, error)) (jsontext.Value, error) {
	var envelope, attributes object
	for _, each := range i.fields() {
		value, err := find(each.source)
		if err != nil {
			return nil, fmt.Errorf("%s: %s %w", each.name, each.source, err)
		}
		envelope.add(each.name, value)
	}
	for name, source := range i.Attributes {
		value, err := find(source)
		if err != nil {
			return nil, fmt.Errorf("attributes.%.40s: %s %w", name, source, err)
		}
		if string(value) != `""` {
			attributes.add(name, value)
		}
	}
	envelope.add("attributes", attributes.json())
	return envelope.json(), nil
}

func (s *Source) find(source *kgo.Record, data []byte) (jsontext.Value, error) {
	raw := []byte(s.Constant)
	switch {
	case s.Pointer != "":
		return decode.Find(data, s.Pointer), nil
	case s.Key:
		raw = source.Key
	case s.Header != "":
		raw = record.Header(source, s.Header)
	}
	// A serialized number or a framed key can pass for UTF-8, and has such bytes.
	if bytes.ContainsFunc(raw, func(letter rune) bool { return letter < '\t' }) {
		return nil, errors.New("is binary, and must be text")
	}
	return quote(raw)
}

func (s *Source) String() string {
	switch {
	case s.Pointer != "":
		return fmt.Sprintf("the member at %s", s.Pointer)
	case s.Key:
		return "the record's key"
	case s.Header != "":
		return fmt.Sprintf("the header %q", s.Header)
	}
	return "the constant"
}
