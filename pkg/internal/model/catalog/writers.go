package catalog

import (
	"fmt"
	"maps"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/avro"
)

// Writers has the Avro schemas that a record in single-object encoding can name.
type Writers map[avro.Fingerprint]*avro.Schema

// WritersOf returns the schemas of the given types, and the built-in ones.
func WritersOf(eventTypes []*EventType) Writers {
	all := Writers{}
	for _, each := range eventTypes {
		maps.Copy(all, each.writers)
	}
	maps.Copy(all, builtInWriters())
	return all
}

// CheckFingerprints refuses a compiled type with an Avro schema whose records cannot be told from those of another in the catalog.
func (t *EventType) CheckFingerprints(catalog []*EventType) error {
	others := slices.DeleteFunc(slices.Clone(catalog), func(other *EventType) bool { return other.Name == t.Name })
	known := WritersOf(others)
	for fingerprint, schema := range t.writers {
		if err := known.add(fingerprint, schema); err != nil {
			return fmt.Errorf("avro_schemas: %w", err)
		}
	}
	return nil
}

func (w Writers) add(fingerprint avro.Fingerprint, schema *avro.Schema) error {
	if other := w[fingerprint]; other != nil && !other.ReadsLike(schema) {
		return fmt.Errorf("%.80s differs from a known schema only in logical types, which a fingerprint does not show; give it another name", schema.Name())
	}
	w[fingerprint] = schema
	return nil
}

func compileWriters(written []jsontext.Value) (Writers, error) {
	if len(written) > maxAvroSchemas {
		return nil, fmt.Errorf("avro_schemas: there are more than %d", maxAvroSchemas)
	}
	writers := Writers{}
	for index, each := range written {
		if err := writers.compile(each); err != nil {
			return nil, fmt.Errorf("avro_schemas.%d: %w", index, err)
		}
	}
	return writers, nil
}

func (w Writers) compile(written jsontext.Value) (err error) {
	if len(written) > maxSchemaBytes {
		return fmt.Errorf("is larger than %d bytes", maxSchemaBytes)
	}
	if written.Kind() == '"' {
		if written, err = jsontext.AppendUnquote(nil, written); err != nil {
			return err
		}
	}
	schema, err := avro.Parse(written)
	if err != nil {
		return err
	}
	for _, fingerprint := range schema.Fingerprints() {
		if err := w.add(fingerprint, schema); err != nil {
			return err
		}
	}
	return nil
}
