package avro

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/jsonform"
)

// declaration is a type that is written as a JSON object.
type declaration struct {
	Type      jsontext.Value `json:"type"`
	Name      string         `json:"name"`
	Namespace *string        `json:"namespace"`
	Fields    []struct {
		Name string         `json:"name"`
		Type jsontext.Value `json:"type"`
	} `json:"fields"`
	Symbols []string       `json:"symbols"`
	Items   jsontext.Value `json:"items"`
	Values  jsontext.Value `json:"values"`
	Size    *int           `json:"size"`
	annotation
}

// parser has the named types so far, by full name.
type parser map[string]*node

func (p parser) parse(written jsontext.Value, namespace string, depth int) (*node, error) {
	if depth > maxSchemaDepth {
		return nil, fmt.Errorf("the schema is more than %d types deep", maxSchemaDepth)
	}
	switch written.Kind() {
	case '"':
		var name string
		if err := unmarshal(written, &name); err != nil {
			return nil, err
		}
		return p.lookUp(name, namespace)
	case '[':
		return p.union(written, namespace, depth)
	case '{':
		var declared declaration
		if err := unmarshal(written, &declared); err != nil {
			return nil, err
		}
		return p.declare(&declared, namespace, depth)
	default:
		return nil, errors.New("a type is missing, or is not a name, a list or an object")
	}
}

func unmarshal[T any](written jsontext.Value, target *T) error {
	err := json.Unmarshal(written, target)
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok {
		return fmt.Errorf("%.64q has the wrong kind of value", semantic.JSONPointer)
	}
	if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Errorf("not valid JSON at byte %d: %w", syntactic.ByteOffset, syntactic.Err)
	}
	return err
}

func (p parser) lookUp(name, namespace string) (*node, error) {
	if slices.Contains(primitives, kind(name)) {
		return &node{kind: kind(name)}, nil
	}
	for _, candidate := range []string{fullName(name, namespace), name} {
		if found := p[candidate]; found != nil {
			return found, nil
		}
	}
	return nil, fmt.Errorf("the type %.80q is not defined", name)
}

func fullName(name, namespace string) string {
	if namespace == "" || strings.Contains(name, ".") {
		return name
	}
	return namespace + "." + name
}

func (p parser) union(written jsontext.Value, namespace string, depth int) (*node, error) {
	var branches []jsontext.Value
	if err := unmarshal(written, &branches); err != nil {
		return nil, err
	}
	union := &node{kind: kindUnion}
	for _, each := range branches {
		branch, err := p.parse(each, namespace, depth+1)
		if err != nil {
			return nil, err
		}
		if branch.kind == kindUnion {
			return nil, errors.New("a union holds another union")
		}
		union.branches = append(union.branches, branch)
	}
	return union, nil
}

func (p parser) declare(declared *declaration, namespace string, depth int) (parsed *node, err error) {
	var name kind
	if declared.Type.Kind() != '"' || unmarshal(declared.Type, &name) != nil {
		return p.parse(declared.Type, namespace, depth+1)
	}
	parsed = &node{kind: name}
	switch name {
	case kindArray:
		parsed.element, err = p.parse(declared.Items, namespace, depth+1)
	case kindMap:
		parsed.element, err = p.parse(declared.Values, namespace, depth+1)
	case kindRecord, kindEnum, kindFixed:
		err = p.define(parsed, declared, namespace, depth)
	default:
		if !slices.Contains(primitives, name) {
			return p.lookUp(string(name), namespace)
		}
	}
	if err != nil {
		return nil, err
	}
	return parsed, declared.annotate(parsed)
}

// define enters a named type before its fields are read, so that they can refer to it.
func (p parser) define(parsed *node, declared *declaration, namespace string, depth int) error {
	if declared.Namespace != nil {
		namespace = *declared.Namespace
	}
	parsed.name = fullName(declared.Name, namespace)
	for _, name := range append([]string{declared.Name, parsed.name}, declared.Symbols...) {
		if err := checkName(name); err != nil {
			return err
		}
	}
	// A later definition replaces an earlier one: two references may each carry a copy of a shared type.
	p[parsed.name] = parsed
	switch parsed.kind {
	case kindEnum:
		parsed.symbols = declared.Symbols
		if parsed.symbols == nil {
			return fmt.Errorf("the enum %.80s has no symbols", parsed.name)
		}
	case kindFixed:
		if declared.Size == nil || *declared.Size < 0 {
			return fmt.Errorf("the fixed %.80s has no size", parsed.name)
		}
		parsed.size = *declared.Size
	default:
		return p.defineFields(parsed, declared, depth)
	}
	return nil
}

func (p parser) defineFields(record *node, declared *declaration, depth int) error {
	if declared.Fields == nil {
		return fmt.Errorf("the record %.80s has no fields", record.name)
	}
	namespace := record.name[:max(0, strings.LastIndexByte(record.name, '.'))]
	taken := map[string]bool{}
	for _, each := range declared.Fields {
		if err := checkName(each.Name); err != nil {
			return err
		}
		if taken[each.Name] {
			return fmt.Errorf("the record %.80s has the field %.80s twice", record.name, each.Name)
		}
		taken[each.Name] = true
		parsed, err := p.parse(each.Type, namespace, depth+1)
		if err != nil {
			return jsonform.Within(each.Name, err)
		}
		record.fields = append(record.fields, field{each.Name, parsed})
	}
	return nil
}
