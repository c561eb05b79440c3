//go:build release

package release

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// The comparisons are shown to fail on breaks that are planted in release 0.2.0. Its source never changes, so neither do these tests.
const plantedCommit = "f3c9b014b59d340950a978e627904d5d22de45fb"

// edits has pairs of an old and a new text for each file.
type edits map[string][]string

// edited returns the path of a changed copy of one of the tree's files.
func (tree Tree) edited(t *testing.T, file string, pairs []string) string {
	content, err := os.ReadFile(filepath.Join(tree.Directory, file))
	expect.NoError(t, err)
	for index := 0; index < len(pairs); index += 2 {
		expect.Contains(t, string(content), pairs[index])
	}
	return harness.WriteFile(t, filepath.Base(file), strings.NewReplacer(pairs...).Replace(string(content)))
}

// planted returns the tree as the go command sees it with the edits made. A file without pairs is deleted.
func (tree Tree) planted(t *testing.T, changes edits) Tree {
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for file, pairs := range changes {
		replacement := ""
		if pairs != nil {
			replacement = tree.edited(t, file, pairs)
		}
		overlay.Replace[filepath.Join(tree.Directory, file)] = replacement
	}
	encoded, err := json.Marshal(overlay)
	expect.NoError(t, err)
	return Tree{Directory: tree.Directory, overlay: harness.WriteFile(t, "overlay.json", string(encoded))}
}

func expectBreaks(t *testing.T, breaks []string, wanted ...string) {
	t.Helper()
	expect.Contains(t, strings.Join(breaks, "\n"), wanted...)
}

func TestPlantedBreaksOfPackagesAreFound(t *testing.T) {
	t.Parallel()
	released := checkOut(t, plantedCommit)
	breaks := comparePackages(t, released, released.planted(t, edits{
		"pkg/cli/cli.go":              {"func Main(arguments []string) int", "func Main(arguments ...string) int"},
		"pkg/publish/publish.go":      nil,
		"pkg/publish/publish_test.go": nil,
	}))
	expectBreaks(t, breaks, "pkg/cli: Main: changed from func([]string) int to func(...string) int", "pkg/publish: removed")
	expect.Equal(t, "breaks", len(breaks), 2)
}

func TestPlantedBreaksOfTheAPIAreFound(t *testing.T) {
	t.Parallel()
	released, planted := checkOut(t, plantedCommit), Tree{Directory: t.TempDir()}
	document := released.edited(t, documentPath, []string{
		`"/v1/audit_log"`, `"/v1/audit"`,
		`"last_delivery_at"`, `"last_attempt_at"`,
		`"public_key"`, `"verifying_key"`,
		`"rotate_secret"`, `"rotate"`,
		`"getPartner"`, `"readPartner"`,
		`AttemptView`, `Attempt`,
		`"default": 20`, `"default": 50`,
	})
	expect.NoError(t, os.Rename(filepath.Dir(document), filepath.Join(planted.Directory, filepath.Dir(documentPath))))
	expectBreaks(t, compareOpenAPI(t, released, planted),
		"api-path-removed-without-deprecation", "response-required-property-removed", "response-optional-property-removed",
		"request-property-removed", "api-operation-id-removed", "api-schema-removed", "request-parameter-default-value-changed")
}

func TestPlantedBreaksOfCommandsAreFound(t *testing.T) {
	t.Parallel()
	released := checkOut(t, plantedCommit)
	breaks := compareCommands(t, released, released.planted(t, edits{
		"pkg/cli/dlq.go":       {", dlqExportCommand())", ")", `"limit", 50`, `"limit", 20`},
		"pkg/cli/dlqreplay.go": {`"replay [ID...]"`, `"replay [ID]"`},
		"pkg/cli/apply.go":     {`"show-secrets"`, `"print-secrets"`, `"yes", "y"`, `"yes", ""`},
		"pkg/cli/trace.go":     {`"trace [EVENT_ID]"`, `"trace EVENT_ID"`, `Flags().StringVar(&partner, "partner", ""`, `Flags().IntVar(new(int), "partner", 0`},
	}))
	wanted := []string{
		"waybill dlq export: removed", `waybill dlq list: --limit changed its default from "50" to "20"`, "waybill dlq replay: allows fewer arguments",
		"waybill apply: --show-secrets removed", "waybill apply: --yes lost its letter -y",
		"waybill trace: requires more arguments", `waybill trace: --partner changed its type from "string" to "int"`,
	}
	expectBreaks(t, breaks, wanted...)
	expect.Equal(t, "breaks", len(breaks), len(wanted))
}
