// Package catalog describes event types, checks an event's data against its type, and finds its document there.
package catalog

import (
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
)

const (
	maxExampleBytes = 64 << 10
	// maxSchemaBytes holds for the JSON Schema and for each Avro schema.
	maxSchemaBytes = 64 << 10
	maxAvroSchemas = 32
	maxIncludes    = 32
)

// TestType is the type of a test event for an endpoint that no entry of the catalog suits.
const TestType = "waybill.test"

// EventType is one entry of the catalog.
type EventType struct {
	Name        string `json:"name"`
	Description string `json:"description,omitzero"`
	// Includes names further types that a subscription to this one gets. What those include in turn is not followed.
	Includes []string `json:"includes,omitzero"`
	// DocumentPointer is a JSON pointer into data, for events that name no document.
	DocumentPointer string `json:"document_pointer,omitzero"`
	// Schema is a JSON Schema for data.
	Schema jsontext.Value `json:"schema,omitzero"`
	// AvroSchemas are the versions that publishers write in single-object encoding, each as JSON or as a string of it.
	AvroSchemas []jsontext.Value `json:"avro_schemas,omitzero"`
	Example     jsontext.Value   `json:"example,omitzero"`
	CreatedAt   time.Time        `json:"created_at,omitzero"`

	// Compile sets these.
	validator *jsonschema.Schema
	writers   Writers
}

// Validate compiles the type, and returns an error that names the field at fault.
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
	if err := t.checkIncludes(); err != nil {
		return err
	}
	if err := t.Compile(); err != nil || len(t.Example) == 0 {
		return err
	}
	return t.check("example", t.Example)
}

func (t *EventType) checkIncludes() error {
	if len(t.Includes) > maxIncludes {
		return fmt.Errorf("includes: there are more than %d", maxIncludes)
	}
	for index, name := range t.Includes {
		if err := event.ValidateType(name); err != nil {
			return fmt.Errorf("includes.%d: %w", index, err)
		}
	}
	return nil
}

// Compile makes the schemas ready for use. A type that was read from storage needs it before it is shared.
func (t *EventType) Compile() (err error) {
	if t.writers, err = compileWriters(t.AvroSchemas); err != nil {
		return err
	}
	if t.validator, err = compileSchema(t.Schema); err != nil {
		return fmt.Errorf("schema: %w", err)
	}
	return nil
}

// Validates says whether Complete checks data against a schema, which takes far longer than reading it.
func (t *EventType) Validates() bool { return t != nil && t.validator != nil }

// Complete checks an event's data against the schema. It gives an event without a document the one that
// the type points to, if its data has one. A nil type, which is one that the catalog lacks, changes nothing.
func (t *EventType) Complete(published *event.Event) error {
	if t == nil {
		return nil
	}
	if err := t.check("data", published.Data); err != nil || t.DocumentPointer == "" || published.DocumentID != "" {
		return err
	}
	id := decode.Find(published.Data, jsontext.Pointer(t.DocumentPointer))
	switch id.Kind() {
	case 'n':
		return nil
	case '"':
		id, _ = jsontext.AppendUnquote(nil, id) // A lone surrogate becomes U+FFFD, the same in every event of the document.
	case '0':
	default:
		return fmt.Errorf("data: %s is the document's id, so it must be a string or a number", t.DocumentPointer)
	}
	if len(id) > event.MaxIDBytes {
		return fmt.Errorf("data: %s is the document's id, and is longer than %d bytes", t.DocumentPointer, event.MaxIDBytes)
	}
	published.DocumentID = string(id)
	return nil
}
