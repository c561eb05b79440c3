package event

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

var envelopeMembers = [...]string{"id", "type", "partner_id", "document_id", "occurred_at", "correlation_id", "attributes", "data"}

var decoders = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

// ParseJSON reads one event, or a CloudEvent in its JSON format, and checks it as Normalize does. A field that
// the input leaves out or empty keeps its value, which serves as a default. Data may share memory with input.
//
// A field that is not there under its exact name is also found in another style, such as documentId or OccurredAt.
// Such a member is ignored if its value is not valid, and does not replace a default PartnerID or Data.
// It replaces a default ID only if the event is incomplete without such members.
func (e *Event) ParseJSON(input []byte) error {
	input, err := text.Decode(input)
	if err != nil {
		return err
	}
	defaults := *e
	var seen uint
	var data []byte
	var respelled respelledMembers
	anyRespelled := false
	err = eachMember(input, func(name string, value jsontext.Value) error {
		index := slices.Index(envelopeMembers[:], name)
		if index < 0 {
			if name == "specversion" && value.Kind() != 'n' {
				return errCloudEvent
			}
			anyRespelled = respelled.note(name, value) || anyRespelled
			return nil
		}
		if seen&(1<<index) != 0 {
			return fmt.Errorf("%s: is given twice", name)
		}
		seen |= 1 << index
		switch {
		case value.Kind() == 'n':
		case name == "data":
			data = value
		case string(value) != `""`:
			if err := e.setMember(name, value); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		return nil
	})
	if errors.Is(err, errCloudEvent) {
		*e = defaults
		e.Attributes = maps.Clone(e.Attributes)
		return e.parseCloudEvent(input)
	}
	if err == nil && anyRespelled {
		err = respelled.applyTo(e, seen)
	}
	if err != nil {
		return err
	}
	if data == nil {
		return e.Normalize()
	}
	if err = e.validateEnvelope(); err == nil {
		e.Data, err = compactData(data)
	}
	return err
}

func (e *Event) setMember(name string, value jsontext.Value) (err error) {
	switch name {
	case "id":
		e.ID, err = readIdentifier(value)
	case "type":
		e.Type, err = readIdentifier(value)
	case "partner_id":
		e.PartnerID, err = readIdentifier(value)
	case "document_id":
		e.DocumentID, err = readIdentifier(value)
	case "correlation_id":
		e.CorrelationID, err = readIdentifier(value)
	case "occurred_at":
		e.OccurredAt, err = readTime(value)
	case "attributes":
		e.Attributes, err = readAttributes(value)
	}
	return err
}

// eachMember validates one JSON object and visits its members, as slices of input.
func eachMember(input []byte, visit func(name string, value jsontext.Value) error) error {
	decoder := decoders.Get().(*jsontext.Decoder)
	defer decoders.Put(decoder)
	decoder.Reset(bytes.NewBuffer(input), verbatim...)
	if token, err := decoder.ReadToken(); err != nil {
		return syntaxError(err)
	} else if token.Kind() != '{' {
		return errors.New("must be a JSON object")
	}
	for {
		token, err := decoder.ReadToken()
		if err != nil {
			return syntaxError(err)
		}
		if token.Kind() == '}' {
			break
		}
		name := token.String()
		value, err := decoder.ReadValue()
		if err != nil {
			return syntaxError(err)
		}
		// The decoder's own slice is void after its next call.
		end := int(decoder.InputOffset())
		if err := visit(name, input[end-len(value):end]); err != nil {
			return err
		}
	}
	if len(bytes.TrimSpace(input[decoder.InputOffset():])) > 0 {
		return fmt.Errorf("more follows the JSON object at byte %d; send one event at a time", decoder.InputOffset())
	}
	return nil
}

// readIdentifier takes a whole number as its digits. Other numbers have several spellings, so they are refused.
func readIdentifier(value jsontext.Value) (string, error) {
	switch {
	case value.Kind() == '"':
		unquoted, err := jsontext.AppendUnquote(make([]byte, 0, 64), value)
		if err != nil {
			return "", errors.New("has an escape that is not a Unicode character")
		}
		return string(unquoted), nil
	case value.Kind() == '0' && !bytes.ContainsAny(value, ".eE"):
		return string(value), nil
	}
	return "", errors.New("must be a string or a whole number")
}

func readTime(value jsontext.Value) (_ time.Time, err error) {
	written := string(value)
	if value.Kind() == '"' {
		if written, err = readIdentifier(value); err != nil {
			return time.Time{}, err
		}
	}
	return text.ParseTime(written)
}

// readAttribute also takes a boolean, which has only one spelling.
func readAttribute(value jsontext.Value) (string, error) {
	if kind := value.Kind(); kind == 't' || kind == 'f' {
		return string(value), nil
	}
	return readIdentifier(value)
}

func readAttributes(object jsontext.Value) (map[string]string, error) {
	attributes := map[string]string{}
	err := eachMember(object, func(name string, value jsontext.Value) (err error) {
		if _, repeated := attributes[name]; repeated {
			return fmt.Errorf("%.40q is given twice", name)
		}
		if value.Kind() == 'n' {
			return nil
		}
		if len(attributes) == maxAttributes {
			return fmt.Errorf("there are more than %d", maxAttributes)
		}
		if attributes[name], err = readAttribute(value); err != nil {
			return fmt.Errorf("%.40q %w", name, err)
		}
		return nil
	})
	return attributes, err
}

// AppendJSON appends the JSON encoding of an event that ParseJSON or Normalize accepted.
// Use it in place of encoding/json, which would change the escapes in Data.
func (e *Event) AppendJSON(output []byte) []byte {
	occurredAt := ""
	if !e.OccurredAt.IsZero() {
		occurredAt = text.Time(e.OccurredAt)
	}
	output = append(output, '{')
	for index, value := range []string{e.ID, e.Type, e.PartnerID, e.DocumentID, occurredAt, e.CorrelationID} {
		if value != "" {
			output = appendMember(output, envelopeMembers[index], value)
		}
	}
	if len(e.Attributes) > 0 {
		output = append(output, `"attributes":{`...)
		for _, name := range slices.Sorted(maps.Keys(e.Attributes)) {
			output = appendMember(output, name, e.Attributes[name])
		}
		output = append(output[:len(output)-1], "},"...)
	}
	output = append(append(output, `"data":`...), e.Data...)
	return append(output, '}')
}

func appendMember(output []byte, name, value string) []byte {
	output, _ = jsontext.AppendQuote(output, name) // Fails only for invalid UTF-8, which Normalize refuses.
	output, _ = jsontext.AppendQuote(append(output, ':'), value)
	return append(output, ',')
}
