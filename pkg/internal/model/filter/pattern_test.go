package filter

import (
	"slices"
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

func TestOverlapAgreesWithTryingEveryType(t *testing.T) {
	patterns := []string{"*", "a", "a.", "a-b", "a.*", "a.b", "a.b.*", "a.b.c", "a.c.*", "b"}
	types := []string{"a", "a.", "a-b", "a.b", "a.b.c", "a.b.x", "a.c.x", "a.x", "b", "x"}
	var lists [][]string
	for _, first := range patterns {
		for _, second := range patterns {
			lists = append(lists, []string{first, second})
		}
	}
	for _, first := range lists {
		for _, second := range lists {
			want := slices.ContainsFunc(types, func(each string) bool { return MatchesType(first, each) && MatchesType(second, each) })
			if got := Overlap(first, second); (got != "") != want {
				t.Errorf("%q and %q: got %q", first, second, got)
			}
			if got := slices.ContainsFunc(second, Allowed(first).HasAny); got != want {
				t.Errorf("%q has any of %q: got %t", first, second, got)
			}
		}
	}
}
