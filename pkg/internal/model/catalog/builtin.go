package catalog

import (
	"fmt"
	"io/fs"
	"path"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/schemas"
)

// BuiltIn returns the event types of one of schemas/catalogs, each with the Avro schema of its name if there is one.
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
	err = decode.YAML(content, &parsed)
	for index, each := range parsed.EventTypes {
		if schema, err := schemas.Files.ReadFile(each.Name + ".avsc"); err == nil {
			parsed.EventTypes[index].AvroSchemas = []jsontext.Value{schema}
		}
	}
	return parsed.EventTypes, err
}

// builtInWriters are known whatever the catalog holds.
var builtInWriters = sync.OnceValue(func() Writers {
	var written []jsontext.Value
	for _, name := range []string{"event", "document.state-changed", "inventory.adjusted", "master.normalization-conflict"} {
		schema, err := schemas.Files.ReadFile(name + ".avsc")
		if err != nil {
			panic(err)
		}
		written = append(written, schema)
	}
	writers, err := compileWriters(written)
	if err != nil {
		panic(err)
	}
	return writers
})
