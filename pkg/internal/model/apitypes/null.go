package apitypes

import (
	"reflect"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// These types are written as null when they are zero, and null reads as zero. So neither side needs a pointer.
type (
	// NullString is null when it is empty.
	NullString string
	// NullInt is null when it is 0.
	NullInt int
	// NullFloat is null when it is 0.
	NullFloat float64
	// NullTime is null when it is the zero time.
	NullTime struct{ time.Time }
)

// MarshalJSONTo implements json.MarshalerTo.
func (n NullString) MarshalJSONTo(encoder *jsontext.Encoder) error {
	return encodeOrNull(encoder, string(n))
}

// Schema implements huma.SchemaProvider.
func (NullString) Schema(schemas huma.Registry) *huma.Schema { return nullable[string](schemas) }

// MarshalJSONTo implements json.MarshalerTo.
func (n NullInt) MarshalJSONTo(encoder *jsontext.Encoder) error { return encodeOrNull(encoder, int(n)) }

// Schema implements huma.SchemaProvider.
func (NullInt) Schema(schemas huma.Registry) *huma.Schema { return nullable[int](schemas) }

// MarshalJSONTo implements json.MarshalerTo.
func (n NullFloat) MarshalJSONTo(encoder *jsontext.Encoder) error {
	return encodeOrNull(encoder, float64(n))
}

// Schema implements huma.SchemaProvider.
func (NullFloat) Schema(schemas huma.Registry) *huma.Schema { return nullable[float64](schemas) }

// MarshalJSONTo implements json.MarshalerTo.
func (n NullTime) MarshalJSONTo(encoder *jsontext.Encoder) error {
	if n.IsZero() {
		return encoder.WriteToken(jsontext.Null)
	}
	return json.MarshalEncode(encoder, n.Time)
}

// Schema implements huma.SchemaProvider.
func (NullTime) Schema(schemas huma.Registry) *huma.Schema { return nullable[time.Time](schemas) }

func encodeOrNull[T comparable](encoder *jsontext.Encoder, value T) error {
	var zero T
	if value == zero {
		return encoder.WriteToken(jsontext.Null)
	}
	return json.MarshalEncode(encoder, value)
}

func nullable[Scalar any](schemas huma.Registry) *huma.Schema {
	return schemas.Schema(reflect.TypeFor[*Scalar](), true, "")
}

func orNull(schema *huma.Schema) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{schema, {Type: "null"}}}
}

// allowNull says of one member that it is an object or null, which huma cannot say of a pointer to a struct.
func allowNull(object *huma.Schema, member string) *huma.Schema {
	plain := object.Properties[member]
	object.Properties[member] = orNull(&huma.Schema{Ref: plain.Ref})
	object.Properties[member].Description = plain.Description
	return object
}
