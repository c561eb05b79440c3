package apitypes

import (
	"reflect"

	"github.com/danielgtaylor/huma/v2"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Optional tells a member of a request that was left out from one that was given. Null gives the zero value, which clears a field.
type Optional[T any] struct {
	Given bool
	Value T
}

// Given returns a member that is given.
func Given[T any](value T) Optional[T] { return Optional[T]{Given: true, Value: value} }

// ApplyTo replaces the target if the member was given.
func (o Optional[T]) ApplyTo(target *T) {
	if o.Given {
		*target = o.Value
	}
}

// OmitIfZero turns a member that was given as its zero value into one that was left out.
func (o *Optional[T]) OmitIfZero() { o.Given = !reflect.ValueOf(&o.Value).Elem().IsZero() }

// IsZero makes omitzero leave out a member that is not given.
func (o Optional[T]) IsZero() bool { return !o.Given }

// MarshalJSONTo implements json.MarshalerTo.
func (o Optional[T]) MarshalJSONTo(encoder *jsontext.Encoder) error {
	return json.MarshalEncode(encoder, o.Value)
}

// UnmarshalJSONFrom implements json.UnmarshalerFrom.
func (o *Optional[T]) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	o.Given = true
	return json.UnmarshalDecode(decoder, &o.Value)
}

// Schema implements huma.SchemaProvider.
func (Optional[T]) Schema(schemas huma.Registry) *huma.Schema {
	return orNull(schemas.Schema(reflect.TypeFor[T](), true, ""))
}
