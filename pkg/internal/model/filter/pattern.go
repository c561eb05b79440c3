package filter

import (
	"fmt"
	"strings"

	"github.com/waybill-hq/waybill/pkg/event"
)

// Allowed is the names and patterns of the types that a partner may have. Nil allows every type.
type Allowed []string

// Has says whether the type is allowed.
func (a Allowed) Has(eventType string) bool { return a == nil || MatchesType(a, eventType) }

// HasAny says whether some type that fits the name or pattern is allowed.
func (a Allowed) HasAny(pattern string) bool { return a == nil || Overlap(a, []string{pattern}) != "" }

// CheckPattern refuses what is not a type's name, a pattern such as "order.*", or "*".
func CheckPattern(pattern string) error {
	if pattern != "*" && event.ValidateType(strings.TrimSuffix(pattern, ".*")) != nil {
		return fmt.Errorf("%.64q is not a type's name, a pattern such as order.*, or *", pattern)
	}
	return nil
}

// Overlap returns a name or pattern that both lists cover, or "" if no type fits both.
func Overlap(first, second []string) string {
	// Patterns are prefixes, so two that meet are nested: the wider one matches the other's own text.
	for _, pattern := range first {
		if MatchesType(second, pattern) {
			return pattern
		}
	}
	for _, pattern := range second {
		if MatchesType(first, pattern) {
			return pattern
		}
	}
	return ""
}
