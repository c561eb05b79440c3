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

const (
	maxInputs = 256
	// formatConnect has the value, the key and the headers read as any of Kafka Connect's converters write them.
	formatConnect = "connect"
)

// Inputs has the topics that are read beside the events topic, by their full names.
type Inputs map[string]*Input

// Input is one topic. Without any source, its records are events as on the events topic.
type Input struct {
	Topic string `json:"topic"`
	// Since keeps a topic's history from being delivered.
	Since time.Time `json:"-"`
	// Format is empty or formatConnect.
	Format string `json:"format"`
	// SchemaContext is that of the Schema Registry in which the topic's schemas are, if the registry cannot tell by their subject.
	SchemaContext string `json:"schema_context"`

	// Data is nil if the whole value is the data. It has only pointers.
	Data          *Source            `json:"data"`
	ID            *Source            `json:"id"`
	Type          *Source            `json:"type"`
	PartnerID     *Source            `json:"partner_id"`
	DocumentID    *Source            `json:"document_id"`
	OccurredAt    *Source            `json:"occurred_at"`
	CorrelationID *Source            `json:"correlation_id"`
	Attributes    map[string]*Source `json:"attributes"`

	// mapped has the sources that are set, less that of the data.
	mapped []mappedField
}

// Mapped says whether the topic's values are data without an envelope. A nil input is the events topic.
func (i *Input) Mapped() bool { return i != nil && i.Type != nil }

func (i *Input) isConnect() bool { return i != nil && i.Format == formatConnect }

func (i *Input) context() string {
	if i == nil {
		return ""
	}
	return i.SchemaContext
}

func (i *Input) readsKey() bool {
	return i != nil && slices.ContainsFunc(i.mapped, func(each mappedField) bool { return each.source.Key.Used })
}

// decodesKey says that the key may have a schema, where it would otherwise be taken as text.
func (i *Input) decodesKey() bool {
	return i.readsKey() && (i.isConnect() || slices.ContainsFunc(i.mapped, func(each mappedField) bool { return each.source.Key.Pointer != "" }))
}

// Topics lists the inputs' names, in order.
func (i Inputs) Topics() []string { return slices.Sorted(maps.Keys(i)) }

type mappedField struct {
	// name is as a message gives it.
	name   string
	source *Source
	// attribute is the whole name of one, and nil for a field of the envelope.
	attribute *string
}

func (i *Input) listSources() []mappedField {
	listed := slices.DeleteFunc([]mappedField{
		{name: "id", source: i.ID}, {name: "type", source: i.Type}, {name: "partner_id", source: i.PartnerID},
		{name: "document_id", source: i.DocumentID}, {name: "occurred_at", source: i.OccurredAt}, {name: "correlation_id", source: i.CorrelationID},
	}, func(each mappedField) bool { return each.source == nil })
	for _, name := range slices.Sorted(maps.Keys(i.Attributes)) {
		listed = append(listed, mappedField{fmt.Sprintf("attributes.%.40s", name), i.Attributes[name], &name})
	}
	return listed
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
		input.mapped = input.listSources()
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

var validName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,249}$`)

func (i *Input) validate() error {
	switch {
	case !validName.MatchString(i.Topic):
		return errors.New("topic: must be the full name of a Kafka topic")
	case i.Format != "" && i.Format != formatConnect:
		return errors.New("format: must be connect, or be left out; JSON, Avro and Protobuf are told apart without it")
	case i.SchemaContext != "" && !validName.MatchString(i.SchemaContext):
		return errors.New("schema_context: must be the name of a context, such as staging")
	case len(i.mapped) == 0 && i.Data == nil:
		return nil
	case i.Type == nil:
		return errors.New("type: is required for a topic without envelopes")
	case i.PartnerID == nil:
		return errors.New("partner_id: is required for a topic without envelopes")
	case i.ID != nil && i.ID.Constant != "":
		return errors.New("id: a constant would make every record after the first a duplicate; leave it out to use the record's position")
	case i.Data != nil && (i.Data.Pointer == "" || i.Data.Map != nil || i.Data.validate() != nil):
		return errors.New("data: must have a JSON pointer, such as {pointer: /after}, and may have otherwise")
	}
	for _, each := range i.mapped {
		if err := each.source.validate(); err != nil {
			return fmt.Errorf("%s: %w", each.name, err)
		}
	}
	return i.validateConstants()
}

// validateConstants finds at the start what would otherwise dead-letter records.
func (i *Input) validateConstants() error {
	if err := i.try(func(source *Source) decode.Scalar { return source.Constant }); err != nil {
		return err
	}
	for _, each := range i.mapped {
		for _, from := range slices.Sorted(maps.Keys(each.source.Map)) {
			translated := map[*Source]decode.Scalar{each.source: each.source.Map[from]}
			err := i.try(func(source *Source) decode.Scalar { return translated[source] })
			if err == nil && each.source.Map[from] == "" {
				err = fmt.Errorf("%s: is empty", each.name)
			}
			if err != nil {
				return fmt.Errorf("%w (in its map, for %.40q)", err, from)
			}
		}
	}
	return nil
}

// try reads an event whose fields have the given texts, or harmless ones where those are empty.
func (i *Input) try(textOf func(*Source) decode.Scalar) error {
	trial := event.Event{ID: "id", Type: "type", PartnerID: "partner", Data: []byte("{}")}
	envelope, err := i.envelope(func(source *Source) (jsontext.Value, error) { return quote([]byte(textOf(source))) })
	if err != nil {
		return err
	}
	return trial.ParseJSON(envelope)
}

// envelope returns the JSON of an event without its data.
func (i *Input) envelope(find func(*Source) (jsontext.Value, error)) (jsontext.Value, error) {
	var envelope, attributes object
	for _, each := range i.mapped {
		value, err := find(each.source)
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s: %s %w", each.name, each.source, err)
		case each.attribute == nil:
			envelope.add(each.name, value)
		case string(value) != `""`:
			attributes.add(*each.attribute, value)
		}
	}
	envelope.add("attributes", attributes.json())
	return envelope.json(), nil
}
