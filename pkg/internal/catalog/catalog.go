// Package catalog describes event types, and finds an event's document in its data.
package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/document"
	"github.com/waybill-hq/waybill/schemas"
)

const maxExampleBytes = 64 << 10

// EventType is one entry of the catalog.
type EventType struct {
	Name        string `json:"name"`
	Description string `json:"description,omitzero"`
	// DocumentPointer is a JSON pointer into data, for events that name no document.
	DocumentPointer string         `json:"document_pointer,omitzero"`
	Example         jsontext.Value `json:"example,omitzero"`
	CreatedAt       time.Time      `json:"created_at,omitzero"`
}

// Validate returns an error that names the field at fault.
func (t *EventType) Validate() error {
	if err := event.ValidateType(t.Name); err != nil {
		return fmt.Errorf("name: %w", err)
	}
	switch {
	case len(t.Description) > 4096:
		return errors.New("description: is longer than 4096 bytes")
	case !jsontext.Pointer(t.DocumentPointer).IsValid() || len(t.DocumentPointer) > 512:
		return errors.New("document_pointer: must be a JSON pointer such as /order/id, of at most 512 bytes")
	case len(t.Example) > maxExampleBytes || len(t.Example) > 0 && t.Example.Kind() != '{':
		return fmt.Errorf("example: must be a JSON object of at most %d bytes", maxExampleBytes)
	}
	return nil
}

// Complete gives an event without a document the one that the type points to, if its data has one.
// A nil type, which is one that the catalog lacks, changes nothing.
func (t *EventType) Complete(published *event.Event) error {
	if t == nil || t.DocumentPointer == "" || published.DocumentID != "" {
		return nil
	}
	switch token := find(published.Data, jsontext.Pointer(t.DocumentPointer)); token.Kind() {
	case '"', '0':
		published.DocumentID = token.String()
	case 'n':
		return nil
	default:
		return fmt.Errorf("data: %s is the document's id, so it must be a string or a number", t.DocumentPointer)
	}
	if len(published.DocumentID) > event.MaxIDBytes {
		return fmt.Errorf("data: %s is the document's id, and is longer than %d bytes", t.DocumentPointer, event.MaxIDBytes)
	}
	return nil
}

// find returns the first token of the value at pointer in valid JSON, or null if there is none.
func find(data []byte, pointer jsontext.Pointer) jsontext.Token {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	for step := range pointer.Tokens() {
		if !descend(decoder, step) {
			return jsontext.Null
		}
	}
	token, err := decoder.ReadToken()
	if err != nil {
		return jsontext.Null
	}
	return token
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

// BuiltIn returns the event types of one of schemas/catalogs.
func BuiltIn(name string) ([]EventType, error) {
	content, err := schemas.Files.ReadFile("catalogs/" + name + ".yaml")
	if err != nil {
		files, _ := fs.Glob(schemas.Files, "catalogs/*.yaml") // The pattern is constant and valid.
		for index, file := range files {
			files[index] = strings.TrimSuffix(path.Base(file), ".yaml")
		}
		return nil, fmt.Errorf("%.40q is not one of %s", name, strings.Join(files, ", "))
	}
	var parsed struct {
		EventTypes []EventType `json:"event_types"`
	}
	err = document.DecodeYAML(content, &parsed)
	return parsed.EventTypes, err
}
