package profile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	dataPlaceholder = "{data}"
	spreadName      = "..."
	// maxDataUses bounds the size of a body.
	maxDataUses = 2
)

// bodyPart appends one stretch of a body.
type bodyPart func(output []byte, values *Values) []byte

// Body returns the request's body. The event's data is copied byte for byte.
func (p *Profile) Body(values *Values) []byte { return p.AppendBody(nil, values) }

// AppendBody is Body for a caller with memory of its own.
func (p *Profile) AppendBody(output []byte, values *Values) []byte {
	output = slices.Grow(output, len(values.Delivery.Event.Data)+256)
	for _, part := range p.body {
		output = part(output, values)
	}
	return output
}

// NumberAttributes names the attributes that the body has as numbers, and so as 0 if an event lacks them.
// Callers must not change the list.
func (p *Profile) NumberAttributes() []string { return p.numberAttributes }

type bodyCompiler struct {
	decoder  *jsontext.Decoder
	parts    []bodyPart
	literal  []byte
	dataUses int
	// texts has the template of each string.
	texts []template
	// numberAttributes names the attributes that are written with |number.
	numberAttributes []string
}

func (p *Profile) compileBody(written jsontext.Value) error {
	compiler := bodyCompiler{decoder: jsontext.NewDecoder(bytes.NewReader(written))}
	if err := compiler.value(); err != nil {
		return err
	}
	if compiler.dataUses < 1 || compiler.dataUses > maxDataUses {
		return errors.New(`must use "{data}" once or twice; in YAML it needs its quotes`)
	}
	compiler.flush()
	p.body, p.bodyTexts, p.numberAttributes = compiler.parts, compiler.texts, compiler.numberAttributes
	return nil
}

func (c *bodyCompiler) flush() {
	if literal := c.literal; len(literal) > 0 {
		c.parts = append(c.parts, func(output []byte, _ *Values) []byte { return append(output, literal...) })
	}
	c.literal = nil
}

func (c *bodyCompiler) add(part bodyPart) {
	c.flush()
	c.parts = append(c.parts, part)
}

func (c *bodyCompiler) value() error {
	token, err := c.decoder.ReadToken()
	if err != nil {
		return err
	}
	switch token.Kind() {
	case '"':
		return c.text(token.String())
	case '{':
		return c.collection('{', '}')
	case '[':
		return c.collection('[', ']')
	default:
		c.literal = append(c.literal, token.String()...)
		return nil
	}
}

func (c *bodyCompiler) collection(opening, closing byte) error {
	c.literal = append(c.literal, opening)
	var names []string
	for count := 0; c.decoder.PeekKind() != jsontext.Kind(closing); count++ {
		var quotedName []byte
		if opening == '{' {
			token, err := c.decoder.ReadToken()
			if err != nil {
				return err
			}
			if token.String() == spreadName {
				if err := c.spread(names); err != nil {
					return err
				}
				break
			}
			names = append(names, token.String())
			quotedName = append(quote(nil, token.String()), ':')
		}
		if count > 0 {
			c.literal = append(c.literal, ',')
		}
		c.literal = append(c.literal, quotedName...)
		if err := c.value(); err != nil {
			return err
		}
	}
	c.literal = append(c.literal, closing)
	_, err := c.decoder.ReadToken()
	return err
}

func (c *bodyCompiler) spread(taken []string) error {
	if token, err := c.decoder.ReadToken(); err != nil || token.String() != dataPlaceholder || c.decoder.PeekKind() != '}' {
		return fmt.Errorf("%q must be the last member of its object, with the value %q", spreadName, dataPlaceholder)
	}
	c.dataUses++
	c.add(func(output []byte, values *Values) []byte {
		return appendMembers(output, values.Delivery.Event.Data, taken)
	})
	return nil
}

var integerPattern = regexp.MustCompile(`^(0|-?[1-9][0-9]*)$`)

func (c *bodyCompiler) text(written string) error {
	if written == dataPlaceholder {
		c.dataUses++
		c.add(func(output []byte, values *Values) []byte { return append(output, values.Delivery.Event.Data...) })
		return nil
	}
	start, numeric := strings.CutSuffix(written, "|number}")
	if numeric {
		written = start + "}"
	}
	pieces, err := compileTemplate(written)
	if err != nil {
		return err
	}
	c.texts = append(c.texts, pieces)
	if numeric && len(pieces) == 1 {
		if name, found := strings.CutPrefix(pieces[0].name, "attributes."); found && !slices.Contains(c.numberAttributes, name) {
			c.numberAttributes = append(c.numberAttributes, name)
		}
	}
	c.add(func(output []byte, values *Values) []byte {
		switch value := pieces.text(values); {
		case numeric && value == "":
			return append(output, '0')
		case numeric && integerPattern.MatchString(value):
			return append(output, value...)
		default:
			return quote(output, value)
		}
	})
	return nil
}

func quote(output []byte, value string) []byte {
	output, _ = jsontext.AppendQuote(output, value) // Invalid UTF-8 is replaced, and the result is valid all the same.
	return output
}

// appendMembers copies the members of a compact object, less those whose name is taken.
func appendMembers(output, object []byte, taken []string) []byte {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(object), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	_, err := decoder.ReadToken()
	for err == nil && decoder.PeekKind() == '"' {
		start := decoder.InputOffset()
		var name jsontext.Token
		if name, err = decoder.ReadToken(); err != nil {
			break
		}
		keep := !slices.Contains(taken, name.String())
		if err = decoder.SkipValue(); err == nil && keep {
			if output[len(output)-1] != '{' {
				output = append(output, ',')
			}
			output = append(output, bytes.TrimPrefix(object[start:decoder.InputOffset()], []byte(","))...)
		}
	}
	return output
}
