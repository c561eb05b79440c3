package intake

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/model/connect"
)

// maxWrapperSchemas is how many a Decoder keeps parsed. A topic's records nearly all carry the same.
const maxWrapperSchemas = 16

// asJSON returns a payload as JSON that has yet to be checked. Under format: connect, it has no wrapper and its types are written out.
func (d *Decoder) asJSON(input *Input, from payload) (jsontext.Value, error) {
	value, err := from.json()
	switch {
	case err != nil || !input.isConnect():
		return value, err
	case from.types != nil:
		return from.types().Convert(value)
	}
	return d.unwrap(value)
}

// unwrap returns a value without a wrapper as it is.
func (d *Decoder) unwrap(value jsontext.Value) (jsontext.Value, error) {
	written, inner, wrapped := connect.Unwrap(value)
	if !wrapped {
		return value, nil
	}
	schema, known := d.wrapperSchemas[string(written)]
	if !known {
		var err error
		if schema, err = connect.ParseSchema(written); err != nil {
			return nil, err
		}
		if len(d.wrapperSchemas)%maxWrapperSchemas == 0 {
			d.wrapperSchemas = map[string]*connect.Schema{}
		}
		d.wrapperSchemas[string(written)] = schema
	}
	return schema.Convert(inner)
}

// Doubt says how a record shows that Kafka Connect wrote it, although its input does not expect that. It returns nil if it does not.
func (d *Decoder) Doubt(source *kgo.Record) error {
	input := d.Inputs[source.Topic]
	var sign string
	switch {
	case input.isConnect():
		return nil
	case isWrapped(source.Value):
		sign = "the value seems to be in Kafka Connect's wrapper of schema and payload"
	case bytes.HasPrefix(source.Value, []byte(`"{`)):
		sign = "the value seems to be JSON inside a string, as Kafka Connect writes an outbox's payload"
	case input.readsKey() && (isWrapped(source.Key) || isQuoted(source.Key)):
		sign = "the key seems to be in Kafka Connect's wrapper or quotes"
	default:
		return nil
	}
	if input == nil {
		return errors.New(sign + "; have Connect write to a topic of its own, and list that in WAYBILL_INPUTS_FILE with format: connect")
	}
	return fmt.Errorf("%s; give the input %s format: connect", sign, input.Topic)
}

func isWrapped(value []byte) bool {
	_, _, wrapped := connect.Unwrap(value)
	return wrapped
}

func isQuoted(value []byte) bool {
	return len(value) > 0 && value[0] == '"' && jsontext.Value(value).IsValid()
}
