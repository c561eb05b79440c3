package connect

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/jsonform"
)

// maxJSONBytes has room for a change event, which has its row twice. A few bytes of a decimal can become a thousand.
const maxJSONBytes = 4 * event.MaxDataBytes

var (
	errTooLarge = fmt.Errorf("with its types written out, the value has more than %d bytes", maxJSONBytes)
	errTooDeep  = fmt.Errorf("is more than %d levels deep", maxSchemaDepth)
	errNotJSON  = errors.New("is not valid JSON")
)

// Convert writes out the logical types in a JSON value. All else keeps its order, spelling and escapes.
// A value that does not have the form of its type stays as it is too.
func (s *Schema) Convert(value jsontext.Value) (jsontext.Value, error) {
	if s == nil {
		return value, nil
	}
	if !value.IsValid(decode.Verbatim) {
		return nil, errNotJSON
	}
	walk := converter{decoder: jsontext.NewDecoder(bytes.NewBuffer(value), decode.Verbatim), output: make([]byte, 0, min(len(value), maxJSONBytes))}
	err := walk.value(s)
	return walk.output, err
}

// converter reads JSON that is valid, so its decoder cannot fail.
type converter struct {
	decoder *jsontext.Decoder
	output  []byte
}

func (c *converter) value(schema *Schema) (err error) {
	switch kind := c.decoder.PeekKind(); {
	case c.decoder.StackDepth() > maxSchemaDepth:
		return errTooDeep
	case schema == nil:
		c.output = append(c.output, c.next()...)
	case logicalTypes[schema.Name] != nil:
		c.output, err = logicalTypes[schema.Name](c.output, c.next(), schema)
	case kind == '{':
		err = c.object(schema)
	case kind == '[' && schema.Key != nil:
		err = c.array(func(int) error { return c.pair(schema) })
	case kind == '[':
		err = c.array(func(int) error { return c.value(schema.Element) })
	default:
		c.output = append(c.output, c.next()...)
	}
	if err == nil && len(c.output) > maxJSONBytes {
		return errTooLarge
	}
	return err
}

// next returns a whole value or a member's name, which is valid until the next read.
func (c *converter) next() jsontext.Value {
	value, _ := c.decoder.ReadValue()
	return value
}

func (c *converter) copyBracket() {
	token, _ := c.decoder.ReadToken()
	c.output = append(c.output, byte(token.Kind()))
}

func (c *converter) object(schema *Schema) error {
	c.copyBracket()
	for c.decoder.PeekKind() != '}' {
		quoted := c.next()
		c.output = append(append(jsonform.AppendComma(c.output), quoted...), ':')
		name, _ := jsontext.AppendUnquote(nil, quoted) // A name that is not Unicode is no field's.
		member := schema.Element
		if schema.Fields != nil {
			member = schema.Fields[string(name)]
		}
		if err := c.value(member); err != nil {
			return jsonform.Within(string(name), err)
		}
	}
	c.copyBracket()
	return nil
}

func (c *converter) array(item func(index int) error) error {
	c.copyBracket()
	for index := 0; c.decoder.PeekKind() != ']'; index++ {
		c.output = jsonform.AppendComma(c.output)
		if err := item(index); err != nil {
			return jsonform.Within(strconv.Itoa(index), err)
		}
	}
	c.copyBracket()
	return nil
}

func (c *converter) pair(of *Schema) error {
	if c.decoder.PeekKind() != '[' {
		return c.value(nil)
	}
	return c.array(func(index int) error {
		if index == 0 {
			return c.value(of.Key)
		}
		return c.value(of.Element)
	})
}
