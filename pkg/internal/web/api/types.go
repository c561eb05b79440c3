package api

import (
	"reflect"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// optional tells a member that was left out from one that was given. Null gives the zero value, which clears a field.
type optional[T any] struct {
	given bool
	value T
}

func (o *optional[T]) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	o.given = true
	return json.UnmarshalDecode(decoder, &o.value)
}

func (optional[T]) Schema(schemas huma.Registry) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{schemas.Schema(reflect.TypeFor[T](), true, ""), {Type: "null"}}}
}

func (o optional[T]) applyTo(target *T) {
	if o.given {
		*target = o.value
	}
}

// These stand in, in the OpenAPI document, for types of packages that should not know of huma.
type (
	numberOrString string
	anyJSON        string
)

func (numberOrString) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{{Type: huma.TypeNumber}, {Type: huma.TypeString}}}
}

func (anyJSON) Schema(huma.Registry) *huma.Schema { return &huma.Schema{} }

func describeTypes(schemas huma.Registry) {
	schemas.RegisterTypeAlias(reflect.TypeFor[duration.Duration](), reflect.TypeFor[numberOrString]())
	schemas.RegisterTypeAlias(reflect.TypeFor[policy.StatusRule](), reflect.TypeFor[numberOrString]())
	schemas.RegisterTypeAlias(reflect.TypeFor[jsontext.Value](), reflect.TypeFor[anyJSON]())
}

// anyObject and either only describe bodies that are parsed by other means.
type (
	anyObject                 string
	either[First, Second any] string
)

func (anyObject) Schema(huma.Registry) *huma.Schema { return &huma.Schema{Type: huma.TypeObject} }

func (either[First, Second]) Schema(schemas huma.Registry) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{
		schemas.Schema(reflect.TypeFor[First](), true, ""), schemas.Schema(reflect.TypeFor[Second](), true, ""),
	}}
}

// orNothing is an object or null, which huma cannot say of a pointer to a struct.
type orNothing[T any] struct{ value *T }

func (o orNothing[T]) MarshalJSONTo(encoder *jsontext.Encoder) error {
	return json.MarshalEncode(encoder, o.value)
}

func (orNothing[T]) Schema(schemas huma.Registry) *huma.Schema { return optional[T]{}.Schema(schemas) }

// now has the precision that the API shows.
func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

// orNull returns nil for a zero value.
func orNull[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

func timeOrNull(unixMilli int64) *time.Time {
	if unixMilli == 0 {
		return nil
	}
	return new(time.UnixMilli(unixMilli).UTC())
}
