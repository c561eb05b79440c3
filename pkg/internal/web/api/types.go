package api

import (
	"cmp"
	"reflect"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// These stand in, in the OpenAPI document, for types of packages that should not know of huma.
type (
	numberOrString string
	anyJSON        string
)

func (numberOrString) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{{Type: huma.TypeNumber}, {Type: huma.TypeString}}}
}

func (anyJSON) Schema(huma.Registry) *huma.Schema { return &huma.Schema{} }

// publishedNames has the schemas whose names in the OpenAPI document are not those of their types.
var publishedNames = map[string]string{"URLChangeView": "UrlChangeView", "ReplayFilter": "Filter"}

func newSchemas() huma.Registry {
	schemas := huma.NewMapRegistry("#/components/schemas/", func(of reflect.Type, hint string) string {
		name := huma.DefaultSchemaNamer(of, hint)
		return cmp.Or(publishedNames[name], name)
	})
	schemas.RegisterTypeAlias(reflect.TypeFor[duration.Duration](), reflect.TypeFor[numberOrString]())
	schemas.RegisterTypeAlias(reflect.TypeFor[policy.StatusRule](), reflect.TypeFor[numberOrString]())
	schemas.RegisterTypeAlias(reflect.TypeFor[jsontext.Value](), reflect.TypeFor[anyJSON]())
	return schemas
}

// anyObject and either only describe bodies that are parsed by other means.
type (
	anyObject                 string
	either[First, Second any] string
)

// Schema spells out that any member is allowed. That is JSON Schema's default, but generators of clients take silence for "none".
func (anyObject) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: huma.TypeObject, AdditionalProperties: true}
}

func (either[First, Second]) Schema(schemas huma.Registry) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{
		schemas.Schema(reflect.TypeFor[First](), true, ""), schemas.Schema(reflect.TypeFor[Second](), true, ""),
	}}
}

// now has the precision that the API shows.
func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

func timeOrNull(unixMilli int64) apitypes.NullTime {
	if unixMilli == 0 {
		return apitypes.NullTime{}
	}
	return apitypes.NullTime{Time: time.UnixMilli(unixMilli).UTC()}
}
