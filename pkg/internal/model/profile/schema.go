package profile

import (
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// schema is the part of JSON Schema that describes a body.
type schema struct {
	Type        string                    `json:"type,omitzero"`
	Format      string                    `json:"format,omitzero"`
	Const       jsontext.Value            `json:"const,omitzero"`
	Description string                    `json:"description,omitzero"`
	Properties  map[string]jsontext.Value `json:"properties,omitzero"`
	Required    []string                  `json:"required,omitzero"`
	PrefixItems []jsontext.Value          `json:"prefixItems,omitzero"`
	AllOf       []jsontext.Value          `json:"allOf,omitzero"`
	AnyOf       []schema                  `json:"anyOf,omitzero"`
	// Open spells out that other members are allowed. That is JSON Schema's default, but generators of clients take silence for "none".
	Open bool `json:"additionalProperties,omitzero"`
}

func (s schema) encode() jsontext.Value {
	encoded, _ := json.Marshal(s, json.Deterministic(true), jsontext.AllowDuplicateNames(true)) // All of it was decoded from JSON.
	return encoded
}

// BodySchema returns a JSON Schema of the whole body for one type. dataSchema is that of the type's data, and may be empty.
func (p *Profile) BodySchema(eventType string, dataSchema jsontext.Value) jsontext.Value {
	return describer{eventType, openFreeForm(dataSchema)}.value(p.Definition.Body).encode()
}

// describer walks a body that Compile has checked, so nothing in it fails to decode.
type describer struct {
	eventType  string
	dataSchema jsontext.Value
}

func (d describer) value(written jsontext.Value) schema {
	switch written.Kind() {
	case '{':
		var members map[string]jsontext.Value
		_ = json.Unmarshal(written, &members)
		return d.object(members)
	case '[':
		var items []jsontext.Value
		_ = json.Unmarshal(written, &items)
		described := schema{Type: "array"}
		for _, item := range items {
			described.PrefixItems = append(described.PrefixItems, d.value(item).encode())
		}
		return described
	case '"':
		var text string
		_ = json.Unmarshal(written, &text)
		return d.text(text)
	default:
		return schema{Const: written}
	}
}

func (d describer) object(members map[string]jsontext.Value) schema {
	described := schema{Type: "object", Properties: map[string]jsontext.Value{}}
	if members[spreadName] != nil {
		// Only these two keywords stay true of the data once the profile's own members stand beside it.
		var data struct {
			Properties map[string]jsontext.Value `json:"properties"`
			Required   []string                  `json:"required"`
		}
		_ = json.Unmarshal(d.dataSchema, &data) // A schema that is missing, or just true, has neither.
		maps.Copy(described.Properties, data.Properties)
		described.Required = data.Required
		described.Open = true
	}
	for name, member := range members {
		if name != spreadName {
			described.Properties[name], described.Required = d.value(member).encode(), append(described.Required, name)
		}
	}
	slices.Sort(described.Required)
	described.Required = slices.Compact(described.Required)
	return described
}

func (d describer) text(written string) schema {
	switch {
	case written == dataPlaceholder && len(d.dataSchema) == 0:
		return schema{Type: "object", Open: true}
	case written == dataPlaceholder:
		return schema{Type: "object", AllOf: []jsontext.Value{d.dataSchema}}
	case written == "{type}":
		return schema{Type: "string", Const: quote(nil, d.eventType)}
	case written == "{occurred_at}", written == "{created_at}":
		return schema{Type: "string", Format: "date-time", Description: written}
	case written == "{attempt|number}", written == "{t|number}":
		return schema{Type: "integer", Description: written}
	case strings.HasSuffix(written, "|number}"):
		return schema{AnyOf: []schema{{Type: "integer"}, {Type: "string"}}, Description: written + ", which is a string only if it was not published as an integer"}
	case strings.Contains(written, "{"):
		return schema{Type: "string", Description: written}
	}
	return schema{Type: "string", Const: quote(nil, written)}
}
