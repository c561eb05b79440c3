// Package connect reads values as Kafka Connect's converters write them, and makes its and Debezium's own types readable.
//
// Each converter describes a value in its own way: the JSON converter in a wrapper around every record, and the others in
// a Schema Registry. All of those become a Schema, which says what a number or a string in the value's JSON stands for.
package connect

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
)

// Limits on a schema.
const (
	maxSchemaBytes = 1 << 20
	maxSchemaDepth = 128
)

// Schema is the type of one value. A nil Schema leaves a value as it is.
type Schema struct {
	// Name is that of a logical type, such as io.debezium.time.Date.
	Name string
	// Scale is that of a decimal, or nil if it is not stated.
	Scale *int
	// Fields is nil except for a struct.
	Fields map[string]*Schema
	// Element is the type of an array's items or a map's values.
	Element *Schema
	// Key is set for a map, which the JSON converter writes as a list of pairs unless its keys are strings.
	Key *Schema
}

// parameters has only what changes a value's meaning.
type parameters struct {
	Scale decode.Scalar `json:"scale"`
}

func (p parameters) scale() *int {
	scale, err := strconv.Atoi(string(p.Scale))
	if err != nil {
		return nil
	}
	return &scale
}

// wrapperSchema is a type as the JSON converter writes it.
type wrapperSchema struct {
	Type       string          `json:"type"`
	Name       string          `json:"name"`
	Field      string          `json:"field"`
	Parameters parameters      `json:"parameters"`
	Fields     []wrapperSchema `json:"fields"`
	Items      *wrapperSchema  `json:"items"`
	Keys       *wrapperSchema  `json:"keys"`
	Values     *wrapperSchema  `json:"values"`
}

// ParseSchema reads the schema of a wrapper. It returns nil for null.
func ParseSchema(written jsontext.Value) (*Schema, error) {
	var parsed *wrapperSchema
	if err := unmarshalSchema(written, &parsed); err != nil {
		return nil, err
	}
	return parsed.translate(), nil
}

func (w *wrapperSchema) translate() *Schema {
	if w == nil {
		return nil
	}
	made := &Schema{Name: w.Name, Scale: w.Parameters.scale(), Element: w.Items.translate(), Key: w.Keys.translate()}
	if w.Values != nil {
		made.Element = w.Values.translate()
	}
	if w.Type == "struct" {
		made.Fields = make(map[string]*Schema, len(w.Fields))
		for index, field := range w.Fields {
			made.Fields[field.Field] = w.Fields[index].translate()
		}
	}
	return made
}

// maxSchemaObjects bounds memory, since "{}," takes three bytes and its type a hundred times that.
const maxSchemaObjects = 20_000

func unmarshalSchema[T any](written jsontext.Value, target *T) error {
	if len(written) > maxSchemaBytes {
		return fmt.Errorf("the schema is larger than %d bytes", maxSchemaBytes)
	}
	decoder, objects := jsontext.NewDecoder(bytes.NewBuffer(written), decode.Verbatim), 0
	// The loop ends at a flaw too, which is then reported below.
	for token, err := decoder.ReadToken(); err == nil; token, err = decoder.ReadToken() {
		if kind := token.Kind(); kind == '{' || kind == 'n' {
			objects++
		}
		if objects > maxSchemaObjects || decoder.StackDepth() > 2*maxSchemaDepth {
			return fmt.Errorf("the schema has more than %d parts, or is more than %d types deep", maxSchemaObjects, maxSchemaDepth)
		}
	}
	if json.Unmarshal(written, target, decode.Verbatim) != nil {
		return errors.New("the schema is not one of Kafka Connect's")
	}
	return nil
}
