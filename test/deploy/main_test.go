// Package deploy checks what is shipped beside the binary: the monitoring, the archives and the Debian package.
package deploy

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/waybill-hq/waybill/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(content)
}
