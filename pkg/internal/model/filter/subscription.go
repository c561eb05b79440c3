package filter

import (
	"strings"

	"github.com/waybill-hq/waybill/pkg/event"
)

// Subject is one event as subscriptions see it. Its data is parsed once, and only if a filter asks.
type Subject struct {
	eventType string
	// event is nil if only the type is known.
	event *event.Event
	data  map[string]any
}

// NewSubject wraps a checked event.
func NewSubject(published *event.Event) *Subject {
	return &Subject{eventType: published.Type, event: published}
}

// OfType stands for an event of which only the type is known, as in the history.
func OfType(eventType string) *Subject { return &Subject{eventType: eventType} }

// Decision is whether an endpoint wants an event, or why not.
type Decision int

// UpToFilter is only for a subject from OfType: the type is wanted, and the filter would need the rest of the event.
const (
	Wanted Decision = iota
	OtherType
	FilteredOut
	UpToFilter
)

// Subscription is the events that an endpoint wants.
type Subscription struct {
	Types []string
	// Filter is nil if there is none.
	Filter *Filter
}

// Decide returns Wanted with the error if the filter fails.
func (s Subscription) Decide(subject *Subject) (Decision, error) {
	switch {
	case !MatchesType(s.Types, subject.eventType):
		return OtherType, nil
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
