//go:build release

package release

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/stack"
)

const (
	oasdiffVersion = "v1.39.0"
	// documentPath is the OpenAPI document. A test of package e2e keeps it equal to what the binary serves.
	documentPath = "schemas/openapi.json"
)

// compareOpenAPI is stricter than oasdiff's defaults, by oasdiff-levels.txt: nothing may go, deprecated or not, and
// generated clients use the names of schemas and operations.
func compareOpenAPI(t *testing.T, earlier, later Tree) (breaks []string) {
	oasdiff, err := stack.GoProgram("oasdiff", "github.com/oasdiff/oasdiff", oasdiffVersion)
	expect.NoError(t, err)
	output := Tree{}.mustRun(t, oasdiff, "breaking", "--format", "json", "--allow-external-refs=false", "--severity-levels", "oasdiff-levels.txt",
		filepath.Join(earlier.Directory, documentPath), filepath.Join(later.Directory, documentPath))
	var changes []struct{ ID, Text, Operation, Path string }
	expect.NoError(t, json.Unmarshal([]byte(output), &changes))
	for _, change := range changes {
		breaks = append(breaks, fmt.Sprintf("%s %s: %s (%s)", change.Operation, change.Path, change.Text, change.ID))
	}
	return breaks
}
