// Package decode reads the JSON and YAML that people write into Go types,
// strictly, with errors that name the member at fault and never quote its value.
package decode

import (
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// maxFileBytes limits a file of settings, topics or a profile.
const maxFileBytes = 1 << 20

// Verbatim reads and writes a publisher's JSON as it came, and a Go map in a fixed order.
var Verbatim = json.JoinOptions(
	jsontext.PreserveRawStrings(true), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true), json.Deterministic(true),
)

// ReadFile returns a file's bytes, within maxFileBytes.
func ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err == nil && len(content) > maxFileBytes {
		err = fmt.Errorf("%s is larger than the limit of %d bytes", path, maxFileBytes)
	}
	return content, err
}

// JSON fills target, and refuses unknown and repeated members.
func JSON[T any](input []byte, target *T) error {
	decoded, err := text.Decode(input)
	if err != nil {
		return err
	}
	return unmarshal(decoded, target)
}

func unmarshal[T any](content []byte, target *T, options ...json.Options) error {
	err := json.Unmarshal(content, target, append(options, json.RejectUnknownMembers(true))...)
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok {
		return fmt.Errorf("%s: %s", member(semantic.JSONPointer), explain(semantic))
	}
	if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		if errors.Is(err, jsontext.ErrDuplicateName) {
			return fmt.Errorf("%s: is given twice", member(syntactic.JSONPointer))
		}
		return fmt.Errorf("not valid JSON at byte %d: %w", syntactic.ByteOffset, syntactic.Err)
	}
	return err
}

func member(pointer jsontext.Pointer) string {
	var path []string
	for token := range pointer.Tokens() {
		path = append(path, text.Excerpt(token, 64))
	}
	if len(path) == 0 {
		return "the top level"
	}
	return strings.Join(path, ".")
}

var errNotWhole = errors.New("must be a whole number within its range")

func explain(problem *json.SemanticError) string {
	switch {
	case errors.Is(problem.Err, json.ErrUnknownName):
		return "is not a known field"
	case errors.Is(problem.Err, strconv.ErrSyntax), errors.Is(problem.Err, strconv.ErrRange):
		return errNotWhole.Error()
	case problem.Err != nil:
		return problem.Err.Error()
	}
	switch problem.GoType.Kind() {
	case reflect.String:
		return "must be a string"
	case reflect.Bool:
		return "must be true or false"
	case reflect.Slice:
		return "must be a list"
	case reflect.Struct, reflect.Map:
		return "must be an object"
	default:
		return "must be a number"
	}
}
