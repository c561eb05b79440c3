package decode

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

const (
	maxDepth = 80
	// maxExpandedBytes bounds what aliases can expand to.
	maxExpandedBytes = 4 * maxFileBytes
)

// YAML fills target by the rules of JSON, so that a type has one
// set of names and checks whether it comes from a file or the API. Only the quoting of numbers and booleans is freer.
func YAML[T any](input []byte, target *T) error {
	decoded, err := text.Decode(input)
	if err != nil {
		return err
	}
	return withHint(decoded, unmarshalYAML(decoded, target))
}

func unmarshalYAML[T any](decoded []byte, target *T) error {
	var roots []*yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(decoded)); ; {
		var root yaml.Node
		if err := decoder.Decode(&root); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if root.Content[0].ShortTag() != "!!null" {
			roots = append(roots, root.Content[0])
		}
	}
	if len(roots) == 0 {
		return nil
	}
	if len(roots) > 1 {
		return fmt.Errorf("line %d starts a second YAML document; the file must hold one", roots[1].Line)
	}
	spellings := booleanSpellings{}
	converted, err := appendJSON(nil, roots[0], 0, spellings)
	if err != nil {
		return err
	}
	return unmarshal(converted, target, lenient(spellings))
}

// appendJSON keeps the order of members and the spelling of numbers, and notes that of booleans.
func appendJSON(output []byte, node *yaml.Node, depth int, spellings booleanSpellings) ([]byte, error) {
	if depth > maxDepth || len(output) > maxExpandedBytes {
		return nil, fmt.Errorf("line %d: the YAML is deeper than %d levels or expands beyond %d bytes", node.Line, maxDepth, maxExpandedBytes)
	}
	switch node.Kind {
	case yaml.AliasNode:
		return appendJSON(output, node.Alias, depth+1, spellings)
	case yaml.ScalarNode:
		return appendScalar(output, node, spellings)
	default:
		return appendCollection(output, node, depth, spellings)
	}
}

func appendCollection(output []byte, node *yaml.Node, depth int, spellings booleanSpellings) (_ []byte, err error) {
	mapping := node.Kind == yaml.MappingNode
	brackets := "[]"
	if mapping {
		brackets = "{}"
	}
	output = append(output, brackets[0])
	for index, child := range node.Content {
		isName := mapping && index%2 == 0
		switch {
		case mapping && !isName:
			output = append(output, ':')
		case index > 0:
			output = append(output, ',')
		}
		if isName {
			output, err = jsontext.AppendQuote(output, child.Value)
		} else {
			output, err = appendJSON(output, child, depth+1, spellings)
		}
		if err != nil {
			return nil, err
		}
	}
	return append(output, brackets[1]), nil
}

func appendScalar(output []byte, node *yaml.Node, spellings booleanSpellings) ([]byte, error) {
	switch node.ShortTag() {
	case "!!null":
		return append(output, "null"...), nil
	case "!!bool":
		output = append(output, bytes.ToLower([]byte(node.Value))...)
		spellings[int64(len(output))] = node.Value
		return output, nil
	case "!!int", "!!float":
		if jsontext.Value(node.Value).IsValid() {
			return append(output, node.Value...), nil
		}
	}
	return jsontext.AppendQuote(output, node.Value)
}
