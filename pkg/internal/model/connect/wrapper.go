package connect

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
)

var types = strings.Fields(`"struct" "string" "bytes" "array" "map" "boolean" "int8" "int16" "int32" "int64" "float" "double"`)

// Unwrap takes apart what the JSON converter writes with schemas.enable: an object with a schema, a payload and nothing else.
// The parts are slices of value. It reads no further than the first member of other JSON.
func Unwrap(value []byte) (schema, payload jsontext.Value, wrapped bool) {
	if !MayBeWrapped(value) {
		return nil, nil, false
	}
	decoder := jsontext.NewDecoder(bytes.NewBuffer(value), decode.Verbatim)
	_, err := decoder.ReadToken()
	for err == nil && decoder.PeekKind() == '"' {
		var name jsontext.Token
		if name, err = decoder.ReadToken(); err != nil {
			break
		}
		switch member := name.String(); {
		case member == "schema" && schema == nil:
			schema, err = readValue(decoder, value)
		case member == "payload" && payload == nil:
			payload, err = readValue(decoder, value)
		default:
			return nil, nil, false
		}
	}
	if err != nil || schema == nil || payload == nil || string(bytes.TrimSpace(value[decoder.InputOffset():])) != "}" {
		return nil, nil, false
	}
	// Someone's own data may have members of those names.
	return schema, payload, schema.Kind() == 'n' || slices.Contains(types, string(decode.Find(schema, "/type")))
}

// MayBeWrapped looks only at the first bytes, and so is cheap enough for every record.
func MayBeWrapped(value []byte) bool {
	const space = " \t\r\n"
	members, isObject := bytes.CutPrefix(bytes.TrimLeft(value, space), []byte("{"))
	members = bytes.TrimLeft(members, space)
	return isObject && (bytes.HasPrefix(members, []byte(`"schema"`)) || bytes.HasPrefix(members, []byte(`"payload"`)))
}

// readValue returns a slice of the decoder's input, since the decoder's own is void after its next call.
func readValue(decoder *jsontext.Decoder, input []byte) (jsontext.Value, error) {
	value, err := decoder.ReadValue()
	end := int(decoder.InputOffset())
	return input[end-len(value) : end], err
}

// Held returns the JSON object that a string holds, as its text or in base64, and any other value as it is. An outbox's payload
// is such a string, from a column of text, JSON or bytes. No object's text is also base64, so the two cannot be confused.
func Held(value jsontext.Value) jsontext.Value {
	if value.Kind() != '"' {
		return value
	}
	held, err := jsontext.AppendUnquote(nil, bytes.TrimSpace(value))
	if err != nil {
		return value
	}
	if decoded, err := base64.StdEncoding.AppendDecode(nil, held); err == nil {
		held = decoded
	}
	held = bytes.TrimPrefix(held, []byte("\ufeff"))
	if jsontext.Value(held).Kind() != '{' {
		return value
	}
	return held
}
