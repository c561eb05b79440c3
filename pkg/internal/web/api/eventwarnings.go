package api

import (
	"fmt"
	"slices"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/misspelling"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// A batch may name 1,000 partners among 100,000, or 1,000 types for a partner with 1,000 endpoints. So one check starts
// no further search once it has made this many comparisons, which take some tens of milliseconds.
const (
	// maxTypeComparisons is for finding an endpoint that wants a type.
	maxTypeComparisons = 4_000_000
	// maxNameComparisons is for finding the nearest name. Beyond it, warnings come without a suggestion.
	maxNameComparisons = 200_000
)

// eventWarnings gathers, for one request, what is probably a mistake in events that the service would take.
type eventWarnings struct {
	registry *registry.Registry
	who      caller

	found []apitypes.EventWarning
	// places has the index in found of each message.
	places map[string]int
	// routes has the message for each partner and type that was looked up, or "" if an endpoint wants it.
	routes map[eventRoute]string
	// partnerIDs are listed when the first unknown partner is met.
	partnerIDs                       []string
	typeComparisons, nameComparisons int
}

type eventRoute struct{ partnerID, eventType string }

func (a *API) newEventWarnings(who caller) *eventWarnings {
	return &eventWarnings{registry: a.Registry, who: who, places: map[string]int{}, routes: map[eventRoute]string{}}
}

// add counts the event under an earlier warning with the same message, if there is one.
func (w *eventWarnings) add(index int, message, suggestion string) {
	if place, repeated := w.places[message]; repeated {
		w.found[place].Events++
		return
	}
	w.places[message] = len(w.found)
	w.found = append(w.found, apitypes.EventWarning{Index: index, Events: 1, Message: message, Suggestion: suggestion})
}

func (w *eventWarnings) checkMembers(index int, encoded []byte) {
	for _, finding := range misspelling.Find(encoded) {
		w.add(index, finding.Message, finding.Suggestion)
	}
}

// checkRoute warns of an event that no endpoint would get. The caller must be allowed to see the event's partner.
func (w *eventWarnings) checkRoute(index int, published *event.Event) {
	route := eventRoute{published.PartnerID, published.Type}
	message, known := w.routes[route]
	suggestion := ""
	if !known {
		message, suggestion = w.whyUnrouted(route)
		w.routes[route] = message
	}
	if message != "" {
		w.add(index, message, suggestion)
	}
}

func (w *eventWarnings) whyUnrouted(route eventRoute) (message, suggestion string) {
	if w.registry.Partner(route.partnerID) != nil {
		return w.whyUnwanted(route)
	}
	message = fmt.Sprintf("there is no partner %q", route.partnerID)
	// A partner gets here only if it is deleted during its request, and even then must learn nothing of the others.
	if _, repeated := w.places[message]; repeated || !w.who.operator() {
		return message, ""
	}
	if w.partnerIDs == nil {
		for _, partner := range w.registry.Partners() {
			w.partnerIDs = append(w.partnerIDs, partner.ID)
		}
	}
	return message, w.nearest(route.partnerID, w.partnerIDs)
}

// whyUnwanted runs no filters. They are meant to pass some events over.
func (w *eventWarnings) whyUnwanted(route eventRoute) (message, suggestion string) {
	if w.typeComparisons >= maxTypeComparisons {
		return "the type was not compared with the endpoints, because the batch has too many different types", ""
	}
	targets, subject := w.registry.TargetsOf(route.partnerID), filter.OfType(route.eventType)
	subscribed := false
	for _, target := range targets {
		w.typeComparisons += target.PatternCount()
		decision, _ := target.Wants(subject) // No filter is run, so none can fail.
		if decision == filter.Wanted || decision == filter.UpToFilter {
			return "", ""
		}
		subscribed = subscribed || decision == filter.NotAllowed
	}
	switch {
	case len(targets) == 0:
		return fmt.Sprintf("the partner %q has no endpoint", route.partnerID), ""
	case subscribed:
		return fmt.Sprintf("the allowed_types of the partner %q lack the type %q", route.partnerID, route.eventType), ""
	}
	return fmt.Sprintf("no endpoint of the partner %q wants the type %q", route.partnerID, route.eventType), w.nearestType(route.eventType, targets)
}

// nearestType chooses among the partner's own subscriptions, so it gives away no type that is hidden from the partner.
func (w *eventWarnings) nearestType(written string, targets []*registry.Target) string {
	var names []string
	for _, target := range targets {
		if w.nameComparisons+len(names) >= maxNameComparisons {
			break
		}
		names = append(names, target.Types...)
	}
	return w.nearest(written, names)
}

func (w *eventWarnings) nearest(written string, names []string) string {
	if w.nameComparisons >= maxNameComparisons {
		return ""
	}
	w.nameComparisons += len(names)
	return text.Nearest(written, slices.Values(names))
}
