package filter

import (
	"strings"
	"testing"
)

func TestTwoListsOverlapInTheNarrowerPattern(t *testing.T) {
	for _, each := range [][3]string{
		{"a", "a", "a"}, {"a", "b", ""}, {"*", "a.*", "a.*"}, {"a.*", "a.b.*", "a.b.*"}, {"a.*", "a.b", "a.b"},
		{"a.*", "a", ""}, {"a.*", "ab.*", ""}, {"a.b.*", "a.c.*", ""}, {"x a.*", "y a.b", "a.b"},
	} {
		first, second := strings.Fields(each[0]), strings.Fields(each[1])
		if one, other := Overlap(first, second), Overlap(second, first); one != each[2] || other != each[2] {
			t.Errorf("%q and %q: got %q and %q, want %q", first, second, one, other, each[2])
		}
	}
}
