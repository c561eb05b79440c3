package limit_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/test/expect"
)

// declaredNames reads this package's source, so that a new name cannot be left off a list.
func declaredNames(t *testing.T) (names []string) {
	paths, err := filepath.Glob("*.go")
	expect.NoError(t, err)
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		expect.NoError(t, err)
		for node := range ast.Preorder(file) {
			declared, isValue := node.(*ast.ValueSpec)
			if !isValue {
				continue
			}
			if kind, isNamed := declared.Type.(*ast.Ident); !isNamed || kind.Name != "Name" {
				continue
			}
			for _, value := range declared.Values {
				name, err := strconv.Unquote(value.(*ast.BasicLit).Value)
				expect.NoError(t, err)
				names = append(names, name)
			}
		}
	}
	return names
}

func TestTheManualHasOneRowForEachLimit(t *testing.T) {
	manual, err := os.ReadFile("../../../../docs/limits.md")
	expect.NoError(t, err)
	var rows []string
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z_]+)` \\|").FindAllStringSubmatch(string(manual), -1) {
		rows = append(rows, row[1])
	}
	names := declaredNames(t)
	expect.Equal(t, "the source was read", slices.Contains(names, string(limit.MaxWaiting)), true)
	slices.Sort(rows)
	slices.Sort(names)
	expect.Equal(t, "the rows of docs/limits.md", strings.Join(rows, " "), strings.Join(names, " "))
}
