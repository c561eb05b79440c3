package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

const (
	// schemaURL is what relative references resolve against. Nothing is loaded from it.
	schemaURL = "waybill:///schema"
	// maxNumberSize limits a number's length and its exponent. The validator expands each number to an exact fraction.
	maxNumberSize = 1000
	// maxViolations is how many one message lists.
	maxViolations = 3
)

var english = message.NewPrinter(language.English)

// noLoader stands in for the library's default, which reads files.
type noLoader struct{}

func (noLoader) Load(string) (any, error) { return nil, errors.ErrUnsupported }

func compileSchema(written jsontext.Value) (*jsonschema.Schema, error) {
	if len(written) == 0 {
		return nil, nil
	}
	if len(written) > maxSchemaBytes {
		return nil, fmt.Errorf("is larger than %d bytes", maxSchemaBytes)
	}
	parsed, err := parseForValidator("", written)
	if err != nil {
		return nil, err
	}
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(noLoader{})
	compiler.DefaultDraft(jsonschema.Draft2020)
	if err := compiler.AddResource(schemaURL, parsed); err != nil {
		return nil, err
	}
	compiled, err := compiler.Compile(schemaURL)
	if outside, ok := errors.AsType[*jsonschema.LoadURLError](err); ok {
		return nil, fmt.Errorf("refers to %.200q, but no URL or file is ever loaded; copy it into $defs", strings.TrimPrefix(outside.URL, "waybill:///"))
	}
	if malformed, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		return nil, fmt.Errorf("is not a JSON Schema: %w", explain("", malformed.Err))
	}
	return compiled, err
}

// check validates data, which messages call root.
func (t *EventType) check(root string, data []byte) error {
	if t.validator == nil {
		return nil
	}
	parsed, err := parseForValidator(root, data)
	if err == nil {
		err = explain(root, t.validator.Validate(parsed))
	}
	if err != nil {
		return fmt.Errorf("%w (by the schema of %s)", err, t.Name)
	}
	return nil
}

// parseForValidator refuses what the validator cannot judge: it would see only the last of two members of one name.
func parseForValidator(root string, content []byte) (any, error) {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(content), jsontext.AllowInvalidUTF8(true))
	for {
		token, err := decoder.ReadToken()
		if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok && errors.Is(err, jsontext.ErrDuplicateName) {
			return nil, fmt.Errorf("%s: is given twice", member(root, slices.Collect(syntactic.JSONPointer.Tokens())))
		}
		switch {
		case errors.Is(err, io.EOF):
			return jsonschema.UnmarshalJSON(bytes.NewReader(content))
		case err != nil:
			return nil, err
		case decoder.StackDepth() > event.MaxDataDepth:
			return nil, fmt.Errorf("%s: is more than %d levels deep", member(root, nil), event.MaxDataDepth)
		case token.Kind() == '0' && !checkable(token.String()):
			return nil, fmt.Errorf("%s: is a number with a length or an exponent beyond %d",
				member(root, slices.Collect(decoder.StackPointer().Tokens())), maxNumberSize)
		}
	}
}

func checkable(number string) bool {
	exponent := 0
	if mark := strings.IndexAny(number, "eE"); mark >= 0 {
		exponent, _ = strconv.Atoi(number[mark+1:]) // One that overflows gives the nearest int.
	}
	return len(number) <= maxNumberSize && -maxNumberSize <= exponent && exponent <= maxNumberSize
}

// explain lists the first violations by the names of their members.
func explain(root string, err error) error {
	violation, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return err
	}
	var leaves firstLeaves
	leaves.add(violation)
	var lines []string
	for _, leaf := range leaves.first {
		lines = append(lines, member(root, leaf.InstanceLocation)+": "+text.Printable(text.Excerpt(leaf.ErrorKind.LocalizedString(english), 200)))
	}
	if more := leaves.count - len(lines); more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	return errors.New(strings.Join(lines, "; "))
}

// firstLeaves keeps the violations that come first by their members. One event can have half a million, which are not worth sorting.
type firstLeaves struct {
	first []*jsonschema.ValidationError
	count int
}

func (l *firstLeaves) add(violation *jsonschema.ValidationError) {
	for _, cause := range violation.Causes {
		l.add(cause)
	}
	if len(violation.Causes) > 0 {
		return
	}
	l.count++
	place := len(l.first)
	for place > 0 && slices.Compare(violation.InstanceLocation, l.first[place-1].InstanceLocation) < 0 {
		place--
	}
	if place < maxViolations {
		l.first = slices.Insert(l.first[:min(len(l.first), maxViolations-1)], place, violation)
	}
}

func member(root string, path []string) string {
	if root != "" {
		path = append([]string{root}, path...)
	}
	if len(path) == 0 {
		return "the top level"
	}
	return text.Printable(text.Excerpt(strings.Join(path, "."), 200))
}
