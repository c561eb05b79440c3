package harness

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Snippet returns the first block of code under a heading of a page in docs. The pairs are
// old and new texts; each old one must be there, so that a snippet never runs against a default address.
func Snippet(t testing.TB, page, heading string, pairs ...string) string {
	t.Helper()
	_, section, _ := strings.Cut(readPage(t, page), "# "+heading+"\n")
	_, fenced, _ := strings.Cut(section, "```")
	_, code, _ := strings.Cut(fenced, "\n")
	code, _, found := strings.Cut(code, "```")
	if !found {
		t.Fatalf("%s has no code under %q", page, heading)
	}
	for index := 0; index < len(pairs); index += 2 {
		if !strings.Contains(code, pairs[index]) {
			t.Fatalf("the code under %q lacks %q", heading, pairs[index])
		}
	}
	return strings.NewReplacer(pairs...).Replace(code)
}

// CodeBlocks returns all the blocks of one language from a page in docs.
func CodeBlocks(t testing.TB, page, language string) (blocks []string) {
	t.Helper()
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```").FindAllStringSubmatch(readPage(t, page), -1) {
		blocks = append(blocks, match[1])
	}
	if len(blocks) == 0 {
		t.Fatalf("%s has no %s", page, language)
	}
	return blocks
}

func readPage(t testing.TB, page string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(Root(), "docs", page))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// WriteFile returns the path of a new file that lasts as long as the test.
func WriteFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
