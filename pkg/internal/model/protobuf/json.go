package protobuf

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/jsonform"
)

// maxJSONBytes leaves room for an envelope around the largest data.
const maxJSONBytes = 2 * event.MaxDataBytes

var errTooLarge = fmt.Errorf("as JSON it has %w", event.ErrTooLarge)

// JSON returns an encoded message as compact JSON, which is the same for every encoding of the same values.
func (m *Message) JSON(encoded []byte) ([]byte, error) {
	write := writer{schema: m.schema}
	decoded, err := write.decode(m.descriptor, encoded)
	if err == nil {
		err = write.message(decoded, 0)
	}
	return write.output, err
}

// Envelope returns the fields that are set as JSON, less one, which it returns apart: a string or bytes
// as they are, and any other type as JSON. That is nil if it is missing.
func (m *Message) Envelope(encoded []byte, apart string) (envelope, content []byte, _ error) {
	write := writer{schema: m.schema, output: []byte("{")}
	decoded, err := write.decode(m.descriptor, encoded)
	if err != nil {
		return nil, nil, err
	}
	fields := m.descriptor.Fields()
	for index := range fields.Len() {
		// An occurred_at of 0 is not 1970, but a field that the producer left out.
		if field := fields.Get(index); decoded.Has(field) && string(field.Name()) != apart {
			if err := write.member(decoded, field, 1); err != nil {
				return nil, nil, err
			}
		}
	}
	write.output = append(write.output, '}')
	envelope, write.output = write.output, nil
	switch field := fields.ByName(protoreflect.Name(apart)); {
	case field == nil, !decoded.Has(field) && !field.IsMap():
	case field.Kind() == protoreflect.StringKind && !field.IsList():
		content = []byte(decoded.Get(field).String())
	case field.Kind() == protoreflect.BytesKind && !field.IsList():
		content = decoded.Get(field).Bytes()
	default:
		if err := write.field(field, decoded.Get(field), 1); err != nil {
			return nil, nil, jsonform.Within(apart, err)
		}
		content = write.output
	}
	return envelope, content, nil
}

// writer writes one record. A depth counts the messages around a value.
type writer struct {
	budget
	schema *Schema
	output []byte
}

func (w *writer) message(message protoreflect.Message, depth int) error {
	if depth > maxDepth {
		return errTooDeep
	}
	if known, err := w.wellKnown(message, depth); known {
		return err
	}
	w.output = append(w.output, '{')
	err := w.members(message, depth)
	w.output = append(w.output, '}')
	return err
}

// members leaves out only what can be absent. Protobuf does not tell a plain 0 or "" from none, so those are always written.
func (w *writer) members(message protoreflect.Message, depth int) error {
	fields := message.Descriptor().Fields()
	// Fields that are left out take time but no output, so they count too.
	w.visits += fields.Len()
	if w.visits > maxVisits {
		return fmt.Errorf("its messages have more than %d fields together, with those that are not set", maxVisits)
	}
	for index := range fields.Len() {
		if field := fields.Get(index); !field.HasPresence() || message.Has(field) {
			if err := w.member(message, field, depth+1); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *writer) member(of protoreflect.Message, field protoreflect.FieldDescriptor, depth int) error {
	w.output = jsonform.AppendComma(w.output)
	err := w.quote(string(field.Name()))
	if err == nil {
		w.output = append(w.output, ':')
		err = w.field(field, of.Get(field), depth)
	}
	if err != nil {
		return jsonform.Within(string(field.Name()), err)
	}
	return nil
}

func (w *writer) field(field protoreflect.FieldDescriptor, value protoreflect.Value, depth int) (err error) {
	switch {
	case field.IsMap():
		err = w.entries(field, value.Map(), depth)
	case field.IsList():
		err = w.items(field, value.List(), depth)
	default:
		err = w.value(field, value, depth)
	}
	return cmp.Or(err, w.checkSize())
}

func (w *writer) checkSize() error {
	if len(w.output) > maxJSONBytes {
		return errTooLarge
	}
	return nil
}

func (w *writer) items(field protoreflect.FieldDescriptor, list protoreflect.List, depth int) error {
	w.output = append(w.output, '[')
	for index := range list.Len() {
		w.output = jsonform.AppendComma(w.output)
		if err := w.value(field, list.Get(index), depth); err != nil {
			return jsonform.Within(strconv.Itoa(index), err)
		}
	}
	w.output = append(w.output, ']')
	return nil
}

// entries sorts a map by its keys, since Protobuf gives it no order.
func (w *writer) entries(field protoreflect.FieldDescriptor, entries protoreflect.Map, depth int) error {
	keys := make([]protoreflect.MapKey, 0, entries.Len())
	for key := range entries.Range {
		keys = append(keys, key)
	}
	slices.SortFunc(keys, keyOrder(field.MapKey().Kind()))
	w.output = append(w.output, '{')
	for _, key := range keys {
		w.output = jsonform.AppendComma(w.output)
		err := w.quote(key.String())
		if err == nil {
			w.output = append(w.output, ':')
			err = w.value(field.MapValue(), entries.Get(key), depth+1)
		}
		if err != nil {
			return jsonform.Within(key.String(), err)
		}
	}
	w.output = append(w.output, '}')
	return nil
}

func keyOrder(kind protoreflect.Kind) func(first, second protoreflect.MapKey) int {
	return func(first, second protoreflect.MapKey) int {
		switch {
		case kind == protoreflect.StringKind, kind == protoreflect.BoolKind:
			return cmp.Compare(first.String(), second.String())
		case isUnsigned(kind):
			return cmp.Compare(first.Uint(), second.Uint())
		}
		return cmp.Compare(first.Int(), second.Int())
	}
}

func isUnsigned(kind protoreflect.Kind) bool {
	return kind == protoreflect.Uint32Kind || kind == protoreflect.Uint64Kind || kind == protoreflect.Fixed32Kind || kind == protoreflect.Fixed64Kind
}

func (w *writer) value(field protoreflect.FieldDescriptor, value protoreflect.Value, depth int) (err error) {
	switch kind := field.Kind(); {
	case field.Message() != nil:
		err = w.message(value.Message(), depth)
	case kind == protoreflect.EnumKind:
		err = w.enum(field.Enum(), value.Enum())
	case kind == protoreflect.StringKind:
		err = w.quote(value.String())
	case kind == protoreflect.BytesKind:
		w.output = jsonform.AppendBytes(w.output, value.Bytes())
	case kind == protoreflect.BoolKind:
		w.output = strconv.AppendBool(w.output, value.Bool())
	case kind == protoreflect.FloatKind:
		w.output = jsonform.AppendFloat(w.output, value.Float(), 32)
	case kind == protoreflect.DoubleKind:
		w.output = jsonform.AppendFloat(w.output, value.Float(), 64)
	case isUnsigned(kind):
		w.output = strconv.AppendUint(w.output, value.Uint(), 10)
	default:
		w.output = strconv.AppendInt(w.output, value.Int(), 10)
	}
	return cmp.Or(err, w.checkSize())
}

func (w *writer) enum(of protoreflect.EnumDescriptor, number protoreflect.EnumNumber) error {
	switch named := of.Values().ByNumber(number); {
	case of.FullName() == "google.protobuf.NullValue":
		w.output = append(w.output, "null"...)
	case named == nil:
		w.output = strconv.AppendInt(w.output, int64(number), 10)
	default:
		return w.quote(string(named.Name()))
	}
	return nil
}

func (w *writer) quote(content string) (err error) {
	if len(content) > maxJSONBytes {
		return errTooLarge
	}
	if w.output, err = jsontext.AppendQuote(w.output, content); err != nil {
		return errors.New("is not UTF-8")
	}
	return nil
}
