package avro

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/jsonform"
)

// Limits on the JSON of one value. They leave room for an envelope around the largest and deepest data.
const (
	maxJSONBytes = 2 * event.MaxDataBytes
	maxDepth     = event.MaxDataDepth + 1
)

var (
	errTooLarge = fmt.Errorf("as JSON it has %w", event.ErrTooLarge)
	errTooDeep  = fmt.Errorf("is more than %d levels deep", event.MaxDataDepth)
)

// JSON returns a value in Avro's binary encoding as compact JSON.
func (s *Schema) JSON(encoded []byte) ([]byte, error) {
	walk := newWalker(encoded)
	if err := walk.value(s.root, 0); err != nil {
		return nil, err
	}
	return walk.output, walk.end()
}

// Envelope returns a record as JSON, less one field, which it returns apart:
// a string or bytes as they are, and any other type as JSON. A missing or null field gives nil.
func (s *Schema) Envelope(encoded []byte, apart string) (envelope, content []byte, _ error) {
	if s.root.kind != kindRecord {
		return nil, nil, fmt.Errorf("the Avro schema is of the type %s, and an event must be a record", s.root.kind)
	}
	walk := newWalker(encoded)
	walk.output = append(walk.output, '{')
	for _, each := range s.root.fields {
		var err error
		if each.name == apart {
			content, err = walk.content(each.node)
		} else {
			err = walk.member(each, 1)
		}
		if err != nil {
			return nil, nil, jsonform.Within(each.name, err)
		}
	}
	return append(walk.output, '}'), content, walk.end()
}

// walker writes at least a byte for each value, so the limit on its output also bounds its time.
type walker struct {
	input  input
	output []byte
}

func newWalker(encoded []byte) *walker {
	return &walker{input: encoded, output: make([]byte, 0, 256)}
}

func (w *walker) end() error {
	if len(w.input) > 0 {
		return fmt.Errorf("%d bytes follow the Avro record", len(w.input))
	}
	return nil
}

// branch resolves a union to the type that the input chooses.
func (w *walker) branch(current *node) (*node, error) {
	if current.kind != kindUnion {
		return current, nil
	}
	index, err := w.input.choice(len(current.branches))
	if err != nil {
		return nil, err
	}
	return current.branches[index], nil
}

func (w *walker) content(current *node) ([]byte, error) {
	current, err := w.branch(current)
	switch {
	case err != nil || current.kind == kindNull:
		return nil, err
	case current.kind == kindString || current.kind == kindBytes:
		return w.input.sized()
	}
	inner := newWalker(w.input)
	err = inner.value(current, 1)
	w.input = inner.input
	return inner.output, err
}

func (w *walker) value(current *node, depth int) error {
	current, err := w.branch(current)
	if err != nil {
		return err
	}
	switch current.kind {
	case kindRecord, kindArray, kindMap:
		if depth >= maxDepth {
			return errTooDeep
		}
		if current.kind == kindRecord {
			err = w.record(current, depth+1)
		} else {
			err = w.collection(current, depth+1)
		}
	default:
		err = w.scalar(current)
	}
	if err == nil && len(w.output) > maxJSONBytes {
		return errTooLarge
	}
	return err
}

func (w *walker) record(current *node, depth int) error {
	w.output = append(w.output, '{')
	for _, each := range current.fields {
		if err := w.member(each, depth); err != nil {
			return jsonform.Within(each.name, err)
		}
	}
	w.output = append(w.output, '}')
	return nil
}

func (w *walker) member(each field, depth int) error {
	w.output = jsonform.AppendComma(w.output)
	w.output = append(append(append(w.output, '"'), each.name...), `":`...)
	return w.value(each.node, depth)
}

func (w *walker) collection(current *node, depth int) error {
	brackets := "[]"
	if current.kind == kindMap {
		brackets = "{}"
	}
	w.output = append(w.output, brackets[0])
	for position := 0; ; {
		count, err := w.input.block()
		switch {
		case err != nil:
			return err
		case count == 0:
			w.output = append(w.output, brackets[1])
			return nil
		case count > event.MaxDataBytes/2:
			return fmt.Errorf("claims %d items, which as JSON have %w", count, event.ErrTooLarge)
		}
		for range count {
			if err := w.item(current, position, depth); err != nil {
				return err
			}
			position++
		}
	}
}

func (w *walker) item(collection *node, position, depth int) error {
	w.output = jsonform.AppendComma(w.output)
	if collection.kind == kindArray {
		if err := w.value(collection.element, depth); err != nil {
			return jsonform.Within(strconv.Itoa(position), err)
		}
		return nil
	}
	name, err := w.input.sized()
	if err != nil {
		return err
	}
	if err = w.quote(name); err == nil {
		w.output = append(w.output, ':')
		err = w.value(collection.element, depth)
	}
	if err != nil {
		return jsonform.Within(string(name), err)
	}
	return nil
}

func (w *walker) scalar(current *node) error {
	switch current.kind {
	case kindNull:
		w.output = append(w.output, "null"...)
		return nil
	case kindBoolean:
		value, err := booleans.read(&w.input)
		w.output = strconv.AppendBool(w.output, value)
		return err
	case kindFloat:
		value, err := floats.read(&w.input)
		w.output = jsonform.AppendFloat(w.output, float64(value), 32)
		return err
	case kindDouble:
		value, err := doubles.read(&w.input)
		w.output = jsonform.AppendFloat(w.output, value, 64)
		return err
	case kindEnum:
		index, err := w.input.choice(len(current.symbols))
		if err != nil {
			return err
		}
		return w.quote([]byte(current.symbols[index]))
	case kindInt, kindLong:
		return w.integer(current)
	default:
		return w.binary(current)
	}
}

func (w *walker) quote(content []byte) (err error) {
	if len(content) > maxJSONBytes {
		return errTooLarge
	}
	if w.output, err = jsontext.AppendQuote(w.output, content); err != nil {
		return errors.New("is not UTF-8")
	}
	return nil
}
