package filter

import (
	"strings"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/checker"
	"github.com/expr-lang/expr/compiler"
	"github.com/expr-lang/expr/conf"
	"github.com/expr-lang/expr/optimizer"
	"github.com/expr-lang/expr/vm"
)

// The prices follow the slowest input of each operation. BenchmarkTheWholeBudget shows how well.
var (
	comparing  = price{perKiB: 8, perItem: 2}
	scanning   = price{perKiB: 96}
	converting = price{perKiB: 768}
	// printing is also for the index of a member, which a failure's message spells out.
	printing = price{perKiB: 96, perItem: 8}
)

const (
	// patternPerKiB is for each instruction of a compiled pattern.
	patternPerKiB = 384
	// callSteps is for a call of a function, the meter's own too.
	callSteps = 4
	dateSteps = 60
	// zoneSteps is for a date with a time zone, which is read from a file each time.
	zoneSteps = 1500
)

// No filter can call these itself, since names with a $ are refused.
const (
	chargeFunction = "$charge"
	inFunction     = "$in"
	trimFunction   = "$trim"
)

// meterFunctions each get the scope as their last argument.
var meterFunctions = []expr.Option{
	expr.Function(chargeFunction, func(arguments ...any) (any, error) {
		arguments[2].(scope).subject.meter.chargeFor(arguments[0], arguments[1].(price))
		return arguments[0], nil
	}),
	expr.Function(inFunction, func(arguments ...any) (any, error) {
		return arguments[2].(scope).subject.in(arguments[0], arguments[1]), nil
	}),
	expr.Function(trimFunction, func(arguments ...any) (any, error) {
		// Each letter that is trimmed is looked for among all of the second argument's.
		whole, cutset := arguments[0].(string), arguments[1].(string)
		arguments[2].(scope).subject.meter.charge((1 + len(whole)) * (8 + len(cutset)) / 16)
		return strings.Trim(whole, cutset), nil
	}),
}

// compileMetered is expr.Compile with one more stage. The meter's calls go in after the types are checked and
// the tree is optimized, so they change neither what is accepted nor what it means.
// It also returns the steps that a run takes whatever the event.
func compileMetered(source string) (*vm.Program, int, error) {
	config := conf.CreateNew()
	for _, option := range append([]expr.Option{expr.Env(scope{}), expr.AsBool(), expr.MaxNodes(maxNodes), expr.DisableBuiltin("type")}, meterFunctions...) {
		option(config)
	}
	delete(config.Builtins, "type")
	tree, err := checker.ParseCheck(source, config)
	if err != nil {
		return nil, 0, err
	}
	if err := optimizer.Optimize(&tree.Node, config); err != nil {
		return nil, 0, err
	}
	ast.Walk(&tree.Node, instrumenter{})
	program, err := compiler.Compile(tree, config)
	return program, fixedSteps(tree.Node), err
}

// instrumenter makes each operation whose work grows with its operands pay for them first.
type instrumenter struct{}

func (instrumenter) Visit(node *ast.Node) {
	switch typed := (*node).(type) {
	case *ast.BinaryNode:
		instrumentOperator(node, typed)
	case *ast.BuiltinNode:
		instrumentFunction(node, typed)
	case *ast.MemberNode:
		chargeFor(&typed.Property, printing)
	case *ast.PairNode:
		chargeFor(&typed.Key, scanning)
	}
}

func instrumentOperator(node *ast.Node, operation *ast.BinaryNode) {
	switch operation.Operator {
	case "in":
		replaceByCall(node, inFunction, operation.Left, operation.Right)
	case "==", "!=", "<", "<=", ">", ">=", "startsWith", "endsWith":
		// A comparison ends with its shorter side.
		if !isLiteral(operation.Left) && !isLiteral(operation.Right) {
			chargeFor(&operation.Left, comparing)
			chargeFor(&operation.Right, comparing)
		}
	case "+", "contains":
		chargeFor(&operation.Left, scanning)
		chargeFor(&operation.Right, scanning)
	case "matches":
		if pattern, constant := operation.Right.(*ast.StringNode); constant {
			chargeFor(&operation.Left, price{perKiB: patternPerKiB * patternSize(pattern.Value)})
		}
	}
}

func instrumentFunction(node *ast.Node, call *ast.BuiltinNode) {
	rate := converting
	switch call.Name {
	case "all", "any", "none", "one", "count":
		// A loop pays for all its items, even if it ends early.
		body := 0
		if len(call.Arguments) > 1 {
			body = fixedSteps(call.Arguments[1])
		}
		chargeFor(&call.Arguments[0], price{perItem: 1 + body, loop: true})
		return
	case "trim":
		if len(call.Arguments) == 2 {
			replaceByCall(node, trimFunction, call.Arguments...)
			return
		}
	case "len", "hasPrefix", "hasSuffix":
		rate = scanning
	case "string":
		rate = printing
	}
	for index := range call.Arguments {
		chargeFor(&call.Arguments[index], rate)
	}
}

func isLiteral(node ast.Node) bool {
	switch node.(type) {
	case *ast.NilNode, *ast.BoolNode, *ast.IntegerNode, *ast.FloatNode, *ast.StringNode:
		return true
	}
	return false
}

// chargeFor passes an operand through the meter. A short literal is not worth the call.
func chargeFor(operand *ast.Node, rate price) {
	if written, isText := (*operand).(*ast.StringNode); isLiteral(*operand) && (!isText || !rate.loop && len(written.Value)*rate.perKiB < callSteps*1024) {
		return
	}
	replaceByCall(operand, chargeFunction, *operand, &ast.ConstantNode{Value: rate})
}

// replaceByCall keeps the node's type, by which the compiler chooses its instructions.
func replaceByCall(node *ast.Node, function string, arguments ...ast.Node) {
	call := &ast.CallNode{Callee: &ast.IdentifierNode{Value: function}, Arguments: append(arguments, &ast.IdentifierNode{Value: "$env"})}
	call.SetNature(*(*node).Nature())
	ast.Patch(node, call)
}

// fixedSteps is what one pass over an instrumented expression costs, apart from the size of its operands.
func fixedSteps(node ast.Node) int {
	var counter stepCounter
	ast.Walk(&node, &counter)
	return int(counter)
}

type stepCounter int

func (c *stepCounter) Visit(node *ast.Node) {
	*c++
	switch typed := (*node).(type) {
	case *ast.MemberNode:
		*c += 2
	case *ast.ArrayNode, *ast.MapNode, *ast.PairNode, *ast.SliceNode:
		*c += callSteps
	case *ast.BuiltinNode:
		*c += callSteps
		if typed.Name == "date" {
			*c += dateSteps
		}
		if typed.Name == "date" && len(typed.Arguments) > 2 {
			*c += zoneSteps
		}
	}
}
