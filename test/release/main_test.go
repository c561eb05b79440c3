//go:build release

package release

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// comparison returns a line for each way in which the later tree would break a program written against the earlier one.
type comparison func(t *testing.T, earlier, later Tree) (breaks []string)

func TestThisTreeKeepsWhatEachReleaseOffered(t *testing.T) {
	root, err := filepath.Abs(harness.Root())
	expect.NoError(t, err)
	Each(t, func(t *testing.T, released Tree) {
		for name, compare := range map[string]comparison{"packages": comparePackages, "openapi": compareOpenAPI, "commands": compareCommands} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				if breaks := compare(t, released, Tree{Directory: root}); len(breaks) > 0 {
					t.Errorf("these changes break the release's users:\n%s", strings.Join(breaks, "\n"))
				}
			})
		}
	})
}
