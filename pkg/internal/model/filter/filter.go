// Package filter decides which events an endpoint wants: by type, and by an expression over the event.
package filter

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"
	"github.com/expr-lang/expr/vm"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

const (
	maxSourceBytes = 1024
	maxNodes       = 200
	maxCost        = 200
	// MaxPartnerCost limits the Cost of one partner's filters together, since each of its events meets them all.
	MaxPartnerCost = 1000
)

// scope is what an expression can name. Data has no type of ours: it is the publisher's JSON.
type scope struct {
	ID            string            `expr:"id"`
	Type          string            `expr:"type"`
	PartnerID     string            `expr:"partner_id"`
	DocumentID    string            `expr:"document_id"`
	CorrelationID string            `expr:"correlation_id"`
	OccurredAt    time.Time         `expr:"occurred_at"`
	Attributes    map[string]string `expr:"attributes"`
	Data          map[string]any    `expr:"data"`
}

// Filter is a compiled expression. It is safe for concurrent use.
type Filter struct {
	// Cost is 0 for plain comparisons, and grows with calls, loops and patterns.
	Cost int

	program  *vm.Program
	usesData bool
}

// Compile checks an expression. It admits only what runs in time linear in the event's size.
func Compile(source string) (*Filter, error) {
	if len(source) > maxSourceBytes {
		return nil, fmt.Errorf("is longer than %d bytes", maxSourceBytes)
	}
	tree, err := parser.Parse(source)
	if err != nil {
		return nil, brief(err)
	}
	var costs costCheck
	ast.Walk(&tree.Node, &costs)
	if costs.problem != nil {
		return nil, costs.problem
	}
	if costs.cost() > maxCost {
		return nil, fmt.Errorf("costs %d steps for each byte, and the limit is %d; use a shorter pattern or fewer +", costs.cost(), maxCost)
	}
	program, err := expr.Compile(source, expr.Env(scope{}), expr.AsBool(), expr.MaxNodes(maxNodes), expr.DisableBuiltin("type"))
	if err != nil {
		return nil, brief(err)
	}
	return &Filter{Cost: costs.cost(), program: program, usesData: costs.usesData}, nil
}

// exactIntegers keeps long ids apart, which float64 would round together.
var exactIntegers = json.WithUnmarshalers(json.UnmarshalFromFunc(func(decoder *jsontext.Decoder, target *any) error {
	if decoder.PeekKind() != '0' {
		return errors.ErrUnsupported
	}
	number, err := decoder.ReadValue()
	if err != nil {
		return err
	}
	if *target, err = strconv.Atoi(string(number)); err != nil {
		*target, _ = strconv.ParseFloat(string(number), 64) // Out of range gives infinity, which compares rightly.
	}
	return nil
}))

// Accepts returns true with the error if the expression fails, since a doubt must not lose an event.
func (f *Filter) Accepts(subject *Subject) (bool, error) {
	published := subject.event
	if f.usesData && subject.data == nil {
		err := json.Unmarshal(published.Data, &subject.data, exactIntegers, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
		if err != nil {
			subject.data = nil
			return true, brief(err)
		}
	}
	result, err := expr.Run(f.program, scope{
		ID: published.ID, Type: published.Type, PartnerID: published.PartnerID, DocumentID: published.DocumentID,
		CorrelationID: published.CorrelationID, OccurredAt: published.OccurredAt, Attributes: published.Attributes, Data: subject.data,
	})
	if err != nil {
		return true, brief(err)
	}
	accepted, isBoolean := result.(bool)
	if !isBoolean {
		return true, errors.New("the expression gave neither true nor false")
	}
	return accepted, nil
}

// brief drops the drawing of the source that expr puts under its messages.
func brief(err error) error {
	message := err.Error()
	if located, ok := errors.AsType[*file.Error](err); ok {
		message = fmt.Sprintf("%s, at column %d", located.Message, located.Column+1)
	}
	return errors.New(text.Excerpt(message, 256))
}
