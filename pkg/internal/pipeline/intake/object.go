package intake

import (
	"errors"

	"github.com/go-json-experiment/json/jsontext"
)

// object gathers an envelope's members as JSON, so that one parser, with one set of rules, reads every encoding.
type object struct{ members []byte }

func (o *object) add(name string, value jsontext.Value) {
	if len(o.members) > 0 {
		o.members = append(o.members, ',')
	}
	o.members, _ = jsontext.AppendQuote(o.members, name) // Bytes that are not UTF-8 become U+FFFD, in a name that then means nothing.
	o.members = append(append(o.members, ':'), value...)
}

func (o *object) json() jsontext.Value { return append(append([]byte{'{'}, o.members...), '}') }

// maxTextBytes bounds a header or key before it is copied. Each field of an event has a lower limit of its own.
const maxTextBytes = 4096

func quote(raw []byte) (jsontext.Value, error) {
	if len(raw) > maxTextBytes {
		return nil, errors.New("is longer than 4096 bytes")
	}
	quoted, err := jsontext.AppendQuote(nil, raw)
	if err != nil {
		return nil, errors.New("is not UTF-8")
	}
	return quoted, nil
}
