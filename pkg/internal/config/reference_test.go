package config_test

import (
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/config"
)

var rewrite = flag.Bool("update", false, "rewrite the table in docs/settings.md")

func TestTheManualsTableOfSettingsIsCurrent(t *testing.T) {
	const path = "../../../docs/settings.md"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	introduction, _, _ := strings.Cut(string(page), "| Variable |")
	switch want := introduction + config.Reference(); {
	case *rewrite:
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	case string(page) != want:
		t.Error("docs/settings.md is stale; run `make generate`")
	}
}
