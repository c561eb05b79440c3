package config

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

var rewrite = flag.Bool("update", false, "rewrite the table in docs/settings.md")

func TestTheManualsTableOfSettingsIsCurrent(t *testing.T) {
	const path = "../../../../docs/settings.md"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	introduction, _, _ := strings.Cut(string(page), "| Variable |")
	switch want := introduction + reference(); {
	case *rewrite:
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	case string(page) != want:
		t.Error("docs/settings.md is stale; run `make generate`")
	}
}

// reference returns the table of settings for the manual, in Markdown.
func reference() string {
	var table strings.Builder
	table.WriteString("| Variable | Default | Meaning |\n|---|---|---|\n")
	for _, defined := range definitions {
		fallback := ""
		if defined.fallback != "" {
			fallback = "`" + defined.fallback + "`"
		}
		name := "`" + variableOf(defined.key) + "`"
		if slices.Contains(secretKeys, defined.key) {
			name += ", `…_FILE`"
		}
		fmt.Fprintf(&table, "| %s | %s | %s |\n", name, fallback, defined.help)
	}
	return table.String()
}
