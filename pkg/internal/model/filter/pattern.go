package filter

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/event"
)

// Allowed is the names and patterns of the types that a partner may have. Nil allows every type.
type Allowed []string

// Has says whether the type is allowed.
func (a Allowed) Has(eventType string) bool { return a == nil || MatchesType(a, eventType) }

// HasAny says whether some type that fits the name or pattern is allowed.
func (a Allowed) HasAny(pattern string) bool {
	// Patterns are prefixes, so two that meet are nested: the wider one matches the other's own text.
	given := []string{pattern}
	return a.Has(pattern) || slices.ContainsFunc(a, func(allowed string) bool { return MatchesType(given, allowed) })
}

// CheckPattern refuses what is not a type's name, a pattern such as "order.*", or "*".
func CheckPattern(pattern string) error {
	if pattern != "*" && event.ValidateType(strings.TrimSuffix(pattern, ".*")) != nil {
		return fmt.Errorf("%.64q is not a type's name, a pattern such as order.*, or *", pattern)
	}
	return nil
}

// Overlap returns a name or pattern that both lists cover, or "" if no type fits both.
func Overlap(first, second []string) string {
	// In this order, all that a pattern covers follows it directly. So if the earliest entry of all does not cover
	// the other list's first, it covers none of that list.
	first, second = sortedByStem(first), sortedByStem(second)
	for len(first) > 0 && len(second) > 0 {
		if compareStems(first[0], second[0]) > 0 {
			first, second = second, first
		}
		if MatchesType(first[:1], second[0]) {
			return second[0]
		}
		first = first[1:]
	}
	return ""
}

func sortedByStem(patterns []string) []string {
	return slices.SortedFunc(slices.Values(patterns), compareStems)
}

// compareStems goes by the text before any *. Of a pattern and a name with the same stem, the pattern is first.
func compareStems(first, second string) int {
	return cmp.Or(strings.Compare(strings.TrimSuffix(first, "*"), strings.TrimSuffix(second, "*")), len(second)-len(first))
}
