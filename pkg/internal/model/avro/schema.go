// Package avro turns Avro data into JSON by the writer's schema.
//
// goavro reads the primitive values. The walk over records, arrays and maps is done here, because goavro
// builds Go maps, which lose the members' order, and allocates whatever size and depth the input claims.
package avro

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/waybill-hq/waybill/pkg/internal/model/connect"
)

// Limits on a schema.
const (
	MaxSchemaBytes = 1 << 20
	maxSchemaDepth = 128
)

type kind string

const (
	kindNull    kind = "null"
	kindBoolean kind = "boolean"
	kindInt     kind = "int"
	kindLong    kind = "long"
	kindFloat   kind = "float"
	kindDouble  kind = "double"
	kindBytes   kind = "bytes"
	kindString  kind = "string"
	kindRecord  kind = "record"
	kindEnum    kind = "enum"
	kindArray   kind = "array"
	kindMap     kind = "map"
	kindFixed   kind = "fixed"
	kindUnion   kind = "union"
)

var primitives = []kind{kindNull, kindBoolean, kindInt, kindLong, kindFloat, kindDouble, kindBytes, kindString}

// node is one type. Named types are shared, so the nodes of a recursive schema form a cycle.
type node struct {
	kind kind
	// name is the full name of a record, enum or fixed.
	name     string
	fields   []field
	symbols  []string
	branches []*node
	// element is the type of an array's items or a map's values.
	element *node
	size    int
	// logical is empty where the schema has none, or one that the specification says to ignore.
	logical string
	scale   int
	// connectName is what Kafka Connect calls the type, such as io.debezium.time.Date.
	connectName string
}

type field struct {
	name string
	node *node
}

// Schema is a parsed schema. It is safe for concurrent use.
type Schema struct {
	root *node
	text string
	// Connect gives the same types as Kafka Connect has them, for the JSON of a value.
	Connect func() *connect.Schema
}

// Parse reads a schema. The references define names that it uses, each after those that it needs itself.
func Parse(schema []byte, references ...[]byte) (*Schema, error) {
	named := parser{}
	var root *node
	for _, each := range append(slices.Clip(references), schema) {
		if len(each) > MaxSchemaBytes {
			return nil, fmt.Errorf("the schema is larger than %d bytes", MaxSchemaBytes)
		}
		var err error
		if root, err = named.parse(each, "", 0); err != nil {
			return nil, err
		}
	}
	translate := sync.OnceValue(func() *connect.Schema { return translation{}.of(root) })
	return &Schema{root: root, text: string(schema), Connect: translate}, nil
}

// Name is the full name of the schema's type, or else its kind.
func (s *Schema) Name() string { return s.root.label() }

func (n *node) label() string {
	if n.name != "" {
		return n.name
	}
	return string(n.kind)
}

// checkName is laxer than the specification, as several libraries are. A name only has to be safe inside quotes.
func checkName(name string) error {
	if name == "" {
		return errors.New("a name is missing")
	}
	if strings.ContainsFunc(name, func(letter rune) bool { return letter < ' ' || letter == '"' || letter == '\\' }) {
		return fmt.Errorf("%.40q is not an Avro name", name)
	}
	return nil
}
