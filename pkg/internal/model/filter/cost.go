package filter

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"
)

// costCheck refuses the constructs that could make an expression slow or large.
// Fan-out runs every partner's filters, so one of them must not hold up the rest.
type costCheck struct {
	usesData bool
	// scans counts passes over a value, and joins the places where a value can grow.
	scans, joins int
	problem      error
}

func (c *costCheck) Visit(node *ast.Node) {
	switch typed := (*node).(type) {
	case *ast.IdentifierNode:
		c.usesData = c.usesData || typed.Value == "data"
		if strings.HasPrefix(typed.Value, "$") {
			c.problem = errors.New("may not use $env")
		}
	case *ast.VariableDeclaratorNode, *ast.SequenceNode:
		c.problem = errors.New("may not declare variables")
	case *ast.CallNode:
		c.problem = errors.New("may call only " + strings.Join(functions, ", "))
	case *ast.BuiltinNode:
		c.scans++
		if !slices.Contains(functions, typed.Name) {
			c.problem = fmt.Errorf("may not call %s, only %s", typed.Name, strings.Join(functions, ", "))
		}
	case *ast.PredicateNode:
		if ast.Find(typed.Node, reachesOutsideItem) != nil {
			c.problem = errors.New("inside all, any, none, one and count, it may use only the item (#) and constants, and no second loop")
		}
	case *ast.BinaryNode:
		c.operator(typed)
	}
}

func reachesOutsideItem(node ast.Node) bool {
	switch node.(type) {
	case *ast.PredicateNode, *ast.IdentifierNode:
		return true
	}
	return false
}

func (c *costCheck) operator(node *ast.BinaryNode) {
	switch node.Operator {
	case "+":
		c.joins++
	case "contains":
		c.scans++
	case "..":
		c.problem = errors.New("may not build a range; compare with <= and >=")
	case "matches":
		pattern, constant := node.Right.(*ast.StringNode)
		if !constant {
			c.problem = errors.New("needs a constant pattern after matches")
			return
		}
		c.scans += patternSize(pattern.Value)
	}
}

// patternSize counts a pattern's instructions. It is 0 for a malformed one, which the compiler reports.
func patternSize(pattern string) int {
	parsed, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return 0
	}
	program, err := syntax.Compile(parsed.Simplify())
	if err != nil {
		return 0
	}
	return len(program.Inst)
}

// cost is about how many times the expression can pass over the event's bytes. A pattern counts by its size.
func (c *costCheck) cost() int { return (c.scans + c.joins) * (1 + c.joins) }

var functions = []string{
	"all", "any", "none", "one", "count",
	"len", "abs", "int", "float", "string", "lower", "upper", "trim", "hasPrefix", "hasSuffix", "date", "duration",
}
