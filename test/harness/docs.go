package harness

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// CodeBlocks returns the fenced blocks of one language from a page under docs/, so that tests run what readers copy.
func CodeBlocks(t testing.TB, page, language string) (blocks []string) {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(Root(), "docs", page))
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```").FindAllSubmatch(content, -1) {
		blocks = append(blocks, string(match[1]))
	}
	if len(blocks) == 0 {
		t.Fatalf("%s has no %s", page, language)
	}
	return blocks
}
