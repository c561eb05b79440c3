//go:build release

package release

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

const apidiffVersion = "v0.0.0-20261121134650-e1094eeca1b5"

func comparePackages(t *testing.T, earlier, later Tree) (breaks []string) {
	apidiff, err := stack.GoProgram("apidiff", "golang.org/x/exp/cmd/apidiff", apidiffVersion)
	expect.NoError(t, err)
	remaining := publicPackages(t, later)
	for _, name := range publicPackages(t, earlier) {
		if !slices.Contains(remaining, name) {
			breaks = append(breaks, name+": removed")
			continue
		}
		exported := filepath.Join(t.TempDir(), "exported")
		earlier.mustRun(t, apidiff, "-w", exported, name)
		// apidiff exits with 0 whatever it finds.
		for line := range strings.Lines(later.mustRun(t, apidiff, "-incompatible", exported, name)) {
			breaks = append(breaks, name+": "+strings.Trim(line, "- \n"))
		}
	}
	return breaks
}

func publicPackages(t *testing.T, tree Tree) []string {
	all := strings.Fields(tree.mustRun(t, "go", "list", "./pkg/...", "./schemas", "./topics"))
	return slices.DeleteFunc(all, func(name string) bool { return strings.Contains(name, "/internal/") })
}
