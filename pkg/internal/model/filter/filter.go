// Package filter decides which events an endpoint wants: by type, and by an expression over the event.
//
// An expression is bounded twice. Compile refuses one that is costly whatever the event, by its Cost.
// And each run pays for its operations, by the size of their operands, from the MaxSteps of the event's Subject.
package filter

import (
	"errors"
	"fmt"
	"time"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"
	"github.com/expr-lang/expr/vm"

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

	// subject is for the meter's functions. An expression cannot name it.
	subject *Subject
}

// Filter is a compiled expression. It is safe for concurrent use.
type Filter struct {
	// Cost is 0 for plain comparisons, and grows with calls, loops and patterns.
	Cost int

	source     string
	program    *vm.Program
	fixedSteps int
	usesData   bool
}

// Compile checks an expression. Its errors say what to change.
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
	program, steps, err := compileMetered(source)
	if err != nil {
		return nil, brief(err)
	}
	return &Filter{Cost: costs.cost(), source: source, program: program, fixedSteps: steps, usesData: costs.usesData}, nil
}

// brief drops the drawing of the source that expr puts under its messages.
func brief(err error) error {
	message := err.Error()
	if located, ok := errors.AsType[*file.Error](err); ok {
		message = fmt.Sprintf("%s, at column %d", located.Message, located.Column+1)
	}
	return errors.New(text.Excerpt(message, 256))
}
