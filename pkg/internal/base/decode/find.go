package decode

import (
	"bytes"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

// Find returns the value at a pointer in valid JSON, or null if there is none.
func Find(data []byte, pointer jsontext.Pointer) jsontext.Value {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	for step := range pointer.Tokens() {
		if !descend(decoder, step) {
			return jsontext.Value("null")
		}
	}
	value, err := decoder.ReadValue()
	if err != nil {
		return jsontext.Value("null")
	}
	return value
}

// descend moves the decoder from before a value to before its child with that name or index.
func descend(decoder *jsontext.Decoder, step string) bool {
	opening, err := decoder.ReadToken()
	kind := opening.Kind()
	if err != nil || kind != '{' && kind != '[' {
		return false
	}
	for index := 0; decoder.PeekKind() != '}' && decoder.PeekKind() != ']'; index++ {
		name := strconv.Itoa(index)
		if kind == '{' {
			token, err := decoder.ReadToken()
			if err != nil {
				return false
			}
			name = token.String()
		}
		if name == step {
			return true
		}
		if decoder.SkipValue() != nil {
			return false
		}
	}
	return false
}
