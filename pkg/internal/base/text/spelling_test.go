package text

import (
	"slices"
	"testing"
)

func TestTheNearestNameHasTheFewestTypos(t *testing.T) {
	names := []string{"ab", "acme", "globex-east", "globex-west", "initech"}
	for written, want := range map[string]string{
		"ACME": "acme", "acne": "acme", "amce": "acme", "acm": "acme", "acmes": "acme", "inittek": "", "initek": "initech",
		"GlobexWest": "globex-west", "globex-wast": "globex-east", "globex-wesr": "globex-west", "globex-wet": "globex-west",
		"ax": "", "able": "", "umbrella": "", "": "",
	} {
		if got := Nearest(written, slices.Values(names)); got != want {
			t.Errorf("%q: got %q, want %q", written, got, want)
		}
	}
}
