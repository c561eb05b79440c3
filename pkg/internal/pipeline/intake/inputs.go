package intake

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

const maxInputs = 256

// Inputs has the topics that are read beside the events topic, by their full names.
type Inputs map[string]*Input

// Input is one topic. Without any source, its records are events as on the events topic.
type Input struct {
	Topic string `json:"topic"`
	// Since keeps a topic's history from being delivered.
	Since time.Time `json:"-"`

	ID            *Source            `json:"id"`
	Type          *Source            `json:"type"`
	PartnerID     *Source            `json:"partner_id"`
	DocumentID    *Source            `json:"document_id"`
	OccurredAt    *Source            `json:"occurred_at"`
	CorrelationID *Source            `json:"correlation_id"`
	Attributes    map[string]*Source `json:"attributes"`
}

// Source is where one field of an event comes from. Exactly one of its members is set.
type Source struct {
	Constant decode.Scalar    `json:"constant"`
	Header   string           `json:"header"`
	Key      bool             `json:"key"`
	Pointer  jsontext.Pointer `json:"pointer"`
}

// Mapped says whether the topic's values are data without an envelope. A nil input is the events topic.
func (i *Input) Mapped() bool { return i != nil && i.Type != nil }

// Topics lists the inputs' names, in order.
func (i Inputs) Topics() []string { return slices.Sorted(maps.Keys(i)) }

type mappedField struct {
	name   string
	source *Source
}

// fields lists the sources that are set, less the attributes.
func (i *Input) fields() []mappedField {
	return slices.DeleteFunc([]mappedField{
		{"id", i.ID}, {"type", i.Type}, {"partner_id", i.PartnerID},
		{"document_id", i.DocumentID}, {"occurred_at", i.OccurredAt}, {"correlation_id", i.CorrelationID},
	}, func(each mappedField) bool { return each.source == nil })
}

// ParseInputs reads a file of inputs.
func ParseInputs(content []byte) (Inputs, error) {
	var file struct {
		Inputs []struct {
			Input
			Since decode.Scalar `json:"since"`
		} `json:"inputs"`
	}
	if err := decode.YAML(content, &file); err != nil {
		return nil, err
	}
	if file.Inputs == nil {
		return nil, errors.New("inputs: is required; write [] for none")
	}
	if len(file.Inputs) > maxInputs {
		return nil, fmt.Errorf("inputs: there are more than %d", maxInputs)
	}
	inputs := Inputs{}
	for index, written := range file.Inputs {
		input := written.Input
		err := input.validate()
		if err == nil && inputs[input.Topic] != nil {
			err = fmt.Errorf("topic: %s is listed twice", input.Topic)
		}
		if err == nil {
			if input.Since, err = text.ParseTime(string(written.Since)); err != nil {
				err = fmt.Errorf("since: %w", err)
			}
		}
		if err != nil {
			return nil, fmt.Errorf("inputs.%d.%w", index, err)
		}
		inputs[input.Topic] = &input
	}
	return inputs, nil
}

var validTopic = regexp.MustCompile(`^[A-Za-z0-9._-]{1,249}$`)

func (i *Input) validate() error {
	fields := i.fields()
	for _, name := range slices.Sorted(maps.Keys(i.Attributes)) {
		fields = append(fields, mappedField{fmt.Sprintf("attributes.%.40s", name), i.Attributes[name]})
	}
	switch {
	case !validTopic.MatchString(i.Topic):
		return errors.New("topic: must be the full name of a Kafka topic")
	case len(fields) == 0:
		return nil
	case i.Type == nil:
		return errors.New("type: is required for a topic without envelopes")
	case i.PartnerID == nil:
		return errors.New("partner_id: is required for a topic without envelopes")
	case i.ID != nil && i.ID.Constant != "":
		return errors.New("id: a constant would make every record after the first a duplicate; leave it out to use the record's position")
	}
	for _, each := range fields {
		if err := each.source.validate(); err != nil {
			return fmt.Errorf("%s: %w", each.name, err)
		}
	}
	return i.validateConstants()
}

// validateConstants finds at the start what would otherwise dead-letter every record.
func (i *Input) validateConstants() error {
	trial := event.Event{ID: "id", Type: "type", PartnerID: "partner", Data: []byte("{}")}
	envelope, err := i.envelope(func(source *Source) (jsontext.Value, error) { return quote([]byte(source.Constant)) })
	if err != nil {
		return err
	}
	return trial.ParseJSON(envelope)
}

func (s *Source) validate() error {
	if s == nil || len(slices.DeleteFunc([]bool{s.Constant != "", s.Header != "", s.Key, s.Pointer != ""}, func(set bool) bool { return !set })) != 1 {
		return errors.New("must have exactly one of constant, header, key and pointer")
	}
	if !s.Pointer.IsValid() {
		return errors.New("pointer must be a JSON pointer such as /order/id")
	}
	return nil
}
