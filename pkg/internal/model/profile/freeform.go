package profile

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// openFreeForm adds "additionalProperties": true wherever a JSON Schema describes an object and says nothing of its members.
// That changes no meaning, but generators of clients would take such an object for an empty one.
func openFreeForm(written jsontext.Value) jsontext.Value {
	// This is the one keyword to which the addition would make a difference.
	if bytes.Contains(written, []byte(`"unevaluatedProperties"`)) {
		return written
	}
	return openSchema(written)
}

// openSchema takes a schema, or a list of them.
func openSchema(written jsontext.Value) jsontext.Value {
	isObject, describesMembers := false, false
	rewritten := rewriteChildren(written, func(keyword string, value jsontext.Value) jsontext.Value {
		describesMembers = describesMembers || slices.Contains(memberKeywords, keyword)
		switch keyword {
		case "type":
			isObject = bytes.Contains(value, []byte(`"object"`))
		case "properties", "patternProperties", "$defs", "definitions":
			return rewriteChildren(value, func(_ string, named jsontext.Value) jsontext.Value { return openSchema(named) })
		case "", "items", "prefixItems", "additionalProperties", "allOf", "anyOf", "oneOf":
			return openSchema(value)
		}
		return value
	})
	if isObject && !describesMembers {
		return append(rewritten[:len(rewritten)-1], `,"additionalProperties":true}`...)
	}
	return rewritten
}

// memberKeywords are those by which a schema can say what members an object has.
var memberKeywords = []string{"properties", "patternProperties", "additionalProperties", "$ref", "allOf", "anyOf", "oneOf"}

// rewriteChildren replaces each member of an object, or each item of an array, whose name is then "". It keeps their order.
// The JSON must be valid.
func rewriteChildren(written jsontext.Value, rewrite func(name string, value jsontext.Value) jsontext.Value) jsontext.Value {
	kind := written.Kind()
	if kind != '{' && kind != '[' {
		return written
	}
	decoder := jsontext.NewDecoder(bytes.NewBuffer(written), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	_, _ = decoder.ReadToken()
	var rewritten jsontext.Value
	copied := 0
	for !slices.Contains([]jsontext.Kind{'}', ']', 0}, decoder.PeekKind()) {
		name := ""
		if kind == '{' {
			token, _ := decoder.ReadToken()
			name = token.String()
		}
		value, _ := decoder.ReadValue()
		end := int(decoder.InputOffset())
		start := end - len(value)
		rewritten = append(rewritten, written[copied:start]...)
		rewritten = append(rewritten, rewrite(name, written[start:end])...)
		copied = end
	}
	return append(rewritten, bytes.TrimSpace(written[copied:])...)
}
