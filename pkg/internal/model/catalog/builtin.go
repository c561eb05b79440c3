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

// file is one of schemas/catalogs.
type file struct {
	// Profiles are those of the vendor whose types these are.
	Profiles   []string    `json:"profiles"`
	EventTypes []EventType `json:"event_types"`
}

func builtInNames() []string {
	files, _ := fs.Glob(schemas.Files, "catalogs/*.yaml") // The pattern is constant and valid.
	for index, name := range files {
		files[index] = strings.TrimSuffix(path.Base(name), ".yaml")
	}
	return files
}

func readBuiltIn(name string) (parsed file, _ error) {
	content, err := schemas.Files.ReadFile("catalogs/" + name + ".yaml")
	if err != nil {
		return parsed, fmt.Errorf("%.40q is not one of %s", name, strings.Join(builtInNames(), ", "))
	}
	err = decode.YAML(content, &parsed)
	return parsed, err
}

// BuiltIn returns the event types of one of schemas/catalogs, each with the Avro schema of its name if there is one.
func BuiltIn(name string) ([]EventType, error) {
	parsed, err := readBuiltIn(name)
	for index, each := range parsed.EventTypes {
		if schema, err := schemas.Files.ReadFile(each.Name + ".avsc"); err == nil {
			parsed.EventTypes[index].AvroSchemas = []jsontext.Value{schema}
		}
	}
	return parsed.EventTypes, err
}

// ProfilesOf returns the profiles that a type of a built-in catalog goes with, and nil for any other type.
func ProfilesOf(eventType string) []string { return vendors().profilesOf[eventType] }

// HasBuiltIn says whether a built-in catalog goes with the profile.
func HasBuiltIn(profile string) bool { return vendors().hasCatalog[profile] }

type vendorIndex struct {
	profilesOf map[string][]string
	hasCatalog map[string]bool
}

var vendors = sync.OnceValue(func() vendorIndex {
	index := vendorIndex{profilesOf: map[string][]string{}, hasCatalog: map[string]bool{}}
	for _, name := range builtInNames() {
		parsed, err := readBuiltIn(name)
		if err != nil {
			panic(err)
		}
		for _, each := range parsed.EventTypes {
			index.profilesOf[each.Name] = append(index.profilesOf[each.Name], parsed.Profiles...)
		}
		for _, profile := range parsed.Profiles {
			index.hasCatalog[profile] = true
		}
	}
	return index
})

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
