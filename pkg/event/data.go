package event

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// ErrTooLarge is wrapped by the error for data beyond MaxDataBytes.
var ErrTooLarge = errors.New("more than the limit of 1 MiB")

// verbatim accepts every JSON text. Repeated names and lone surrogate escapes inside
// data are the publisher's business, and raw bytes are checked for UTF-8 separately.
var verbatim = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

// readData checks data that has not been through a JSON parser yet.
func readData(data []byte) ([]byte, error) {
	if !utf8.Valid(data) {
		return nil, errors.New("data: is not UTF-8")
	}
	if len(data) > 0 && !jsontext.Value(data).IsValid(verbatim...) {
		_, err := jsontext.AppendFormat(nil, data, verbatim...)
		return nil, fmt.Errorf("data: %w", syntaxError(err))
	}
	return compactData(data)
}

// compactData takes valid JSON, checks its limits, and returns it without
// whitespace between tokens. It copies only if there is some to drop.
func compactData(data []byte) ([]byte, error) {
	if len(data) == 0 {
		return nil, errors.New("data: is required")
	}
	if jsontext.Value(data).Kind() != '{' {
		return nil, errors.New("data: must be a JSON object")
	}
	var compact []byte
	kept, depth := 0, 0
	for index := 0; index < len(data); index++ {
		switch data[index] {
		case '"':
			for index++; data[index] != '"'; index++ {
				if data[index] == '\\' {
					index++
				}
			}
		case '{', '[':
			depth++
			if depth > MaxDataDepth {
				return nil, fmt.Errorf("data: is more than %d levels deep", MaxDataDepth)
			}
		case '}', ']':
			depth--
		case ' ', '\t', '\r', '\n':
			compact = append(compact, data[kept:index]...)
			kept = index + 1
		}
	}
	if kept > 0 {
		compact = append(compact, data[kept:]...)
		data = compact
	}
	if len(data) > MaxDataBytes {
		return nil, fmt.Errorf("data: has %d bytes, %w", len(data), ErrTooLarge)
	}
	return data, nil
}

func syntaxError(err error) error {
	if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Errorf("not valid JSON at byte %d: %w", syntactic.ByteOffset, syntactic.Err)
	}
	return fmt.Errorf("not valid JSON: %w", err)
}
