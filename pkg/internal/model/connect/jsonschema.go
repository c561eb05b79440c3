package connect

import (
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// registeredSchema is a type as Confluent's JSON Schema converter registers it.
type registeredSchema struct {
	Type       jsontext.Value               `json:"type"`
	Title      string                       `json:"title"`
	Parameters parameters                   `json:"connect.parameters"`
	OneOf      []registeredSchema           `json:"oneOf"`
	Properties map[string]*registeredSchema `json:"properties"`
	Items      *registeredSchema            `json:"items"`
}

// ParseJSONSchema returns nil for a schema that the converter cannot have written. Such a one has no types of Connect's to find.
func ParseJSONSchema(written jsontext.Value) *Schema {
	var parsed *registeredSchema
	if unmarshalSchema(written, &parsed) != nil {
		return nil
	}
	return parsed.translate()
}

func (r *registeredSchema) translate() *Schema {
	if r == nil {
		return nil
	}
	// An optional value is one of null and its type.
	if options := slices.DeleteFunc(r.OneOf, func(each registeredSchema) bool { return string(each.Type) == `"null"` }); len(options) == 1 {
		return options[0].translate()
	}
	made := &Schema{Name: r.Title, Scale: r.Parameters.scale(), Element: r.Items.translate()}
	if r.Properties != nil {
		made.Fields = make(map[string]*Schema, len(r.Properties))
		for name, property := range r.Properties {
			made.Fields[name] = property.translate()
		}
	}
	return made
}
