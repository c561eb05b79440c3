package intake

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/avro"
	"github.com/waybill-hq/waybill/pkg/internal/model/connect"
)

// payload is a record's key or value without its framing.
type payload struct {
	content []byte
	// schema is nil for JSON and other text.
	schema binarySchema
	// types gives what its registered schema says of Connect's types. It is nil without such a schema.
	types func() *connect.Schema
}

// binarySchema reads Avro or Protobuf.
type binarySchema interface {
	JSON(encoded []byte) ([]byte, error)
	// Envelope returns one field apart from the others, and a string there as the text that it holds.
	Envelope(encoded []byte, apart string) (envelope, content []byte, _ error)
}

func avroPayload(schema *avro.Schema, content []byte) payload {
	return payload{content: content, schema: schema, types: schema.Connect}
}

func jsonPayload(types *connect.Schema, content []byte) payload {
	return payload{content: content, types: func() *connect.Schema { return types }}
}

// json returns the whole payload as JSON that has yet to be checked.
func (p payload) json() (jsontext.Value, error) {
	if p.schema != nil {
		return p.schema.JSON(p.content)
	}
	return text.Decode(p.content)
}
