package filter

import (
	"slices"
	"strings"
)

// Decision is whether an endpoint wants an event, or why not.
type Decision int

// NotAllowed is for a type that is subscribed to, but is outside the partner's allowed_types.
// UpToFilter is only for a subject from OfType: the type is wanted, and the filter would need the rest of the event.
const (
	Wanted Decision = iota
	OtherType
	FilteredOut
	UpToFilter
	NotAllowed
)

// Subscription is the events that an endpoint wants.
type Subscription struct {
	Types []string
	// Included has the types that the catalog includes under the names in Types.
	Included []string
	Allowed  Allowed
	// Filter is nil if there is none.
	Filter *Filter
}

// Decide returns Wanted with the error if the filter fails.
func (s Subscription) Decide(subject *Subject) (Decision, error) {
	switch {
	case !MatchesType(s.Types, subject.eventType) && !slices.Contains(s.Included, subject.eventType):
		return OtherType, nil
	case !s.Allowed.Has(subject.eventType):
		return NotAllowed, nil
	case s.Filter == nil:
		return Wanted, nil
	case subject.event == nil:
		return UpToFilter, nil
	}
	accepted, err := s.Filter.Accepts(subject)
	if !accepted {
		return FilteredOut, nil
	}
	return Wanted, err
}

// MatchesType says whether a type is among names and patterns such as "order.*" and "*".
func MatchesType(patterns []string, eventType string) bool {
	for _, pattern := range patterns {
		if start, open := strings.CutSuffix(pattern, "*"); pattern == eventType || open && strings.HasPrefix(eventType, start) {
			return true
		}
	}
	return false
}
