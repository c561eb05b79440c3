package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// maxTraceNotes limits a trace's skips and its endpoints that were passed over.
	maxTraceNotes = 20
	// attemptViewBytes is about what an attempt takes in an answer, beside its texts.
	attemptViewBytes = 128
)

type traceInput struct {
	ID        string `path:"id" doc:"An event's id, or else that of one of its deliveries."`
	PartnerID string `query:"partner_id" doc:"Required with an operator's key."`
}

func (a *API) addTraceRoutes() {
	handle(a, route{method: http.MethodGet, path: "/v1/events/{id}", name: "traceEvent", summary: "Say what happened to an event", needs: readWebhooks, needsHistory: recentHistory}, a.traceEvent)
	handle(a, route{method: http.MethodGet, path: "/v1/events", name: "searchEvents", summary: "Trace the events with an id, or those of a document, without their data", needs: operatorOnly, needsHistory: recentHistory}, a.searchTraces)
}

func (a *API) traceEvent(ctx context.Context, who caller, input *traceInput) (*reply[apitypes.TraceView], error) {
	partnerID := cmp.Or(input.PartnerID, who.partnerID)
	switch {
	case partnerID == "":
		return nil, invalid("partner_id: is required")
	case !who.sees(partnerID):
		return nil, notFound("event")
	}
	trace, err := a.trace(ctx, who, partnerID, input.ID, true)
	if err != nil || trace.Status != "" {
		return answer(trace), err
	}
	row, err := a.findSpelled(ctx, a.Registry.EverOf(partnerID), input.ID)
	if err != nil {
		return nil, err
	}
	if row == nil {
		return nil, notFound("event in the history; one that was published a moment ago may not have been read yet")
	}
	trace, err = a.trace(ctx, who, partnerID, row.EventID, true)
	return answer(trace), err
}

// trace needs no index of events, because a delivery's id derives from its endpoint and event.
func (a *API) trace(ctx context.Context, who caller, partnerID, eventID string, withData bool) (apitypes.TraceView, error) {
	trace := apitypes.TraceView{ID: eventID, Object: "event", PartnerID: partnerID}
	skips, err := a.skipsFor(who, partnerID, eventID)
	if err != nil {
		return trace, err
	}
	slices.SortStableFunc(skips, func(first, second record.Skipped) int { return first.At.Compare(second.At) })
	read := time.Now()
	for _, skipped := range skips {
		noteStatus(&trace, string(skipped.Reason), skipped.Type, skipped.DocumentID)
		if skipped.Reason == record.Duplicate {
			trace.Duplicates++
		} else if skipped.Reason == record.Unrouted && skipped.At.Before(read) {
			read = skipped.At
		}
		if !who.operator() {
			skipped.Source = ""
		}
		if len(trace.Skips) < maxTraceNotes {
			trace.Skips = append(trace.Skips, apitypes.SkipView{Reason: string(skipped.Reason), At: skipped.At.UTC(), Source: skipped.Source})
		}
	}
	without, err := a.addDeliveries(ctx, &trace, withData)
	if err != nil {
		return trace, err
	}
	for _, delivery := range trace.Deliveries {
		if delivery.CreatedAt.Before(read) {
			read = delivery.CreatedAt
		}
	}
	if trace.Type != "" && trace.Status != string(record.Duplicate) {
		for _, target := range without[:min(len(without), maxTraceNotes)] {
			trace.PassedOver = append(trace.PassedOver, whyPassedOver(target, string(trace.Type), read))
		}
	}
	if who.operator() {
		err = a.addLetters(&trace)
	}
	return trace, err
}

// skips reads notes of the history, and leaves out those from the time of an earlier partner with the id.
func (a *API) skips(read func(partnerID, subject string) ([]record.Skipped, error), partnerID, subject string) ([]record.Skipped, error) {
	all, err := read(partnerID, subject)
	tenure := a.Registry.Tenure(partnerID)
	return slices.DeleteFunc(all, func(skipped record.Skipped) bool { return !tenure.Covers(skipped.At) }), err
}

// skipsFor hides from a partner the events of types that it may not have. Even their ids and documents are not for it.
func (a *API) skipsFor(who caller, partnerID, eventID string) ([]record.Skipped, error) {
	skips, err := a.skips(a.History().Store.Skips, partnerID, eventID)
	allowed := a.Registry.Allowed(who.partnerID)
	return slices.DeleteFunc(skips, func(skipped record.Skipped) bool { return skipped.Type != "" && !allowed.Has(skipped.Type) }), err
}

// noteStatus lets what got furthest decide the status.
func noteStatus(t *apitypes.TraceView, status, eventType, documentID string) {
	precedence := []string{"", "invalid", "duplicate", "unrouted", "accepted"}
	if slices.Index(precedence, status) > slices.Index(precedence, t.Status) {
		t.Status, t.Type, t.DocumentID = status, apitypes.NullString(eventType), apitypes.NullString(documentID)
	}
}

// addDeliveries returns the live endpoints that have none.
func (a *API) addDeliveries(ctx context.Context, trace *apitypes.TraceView, withData bool) (without []*registry.Target, _ error) {
	bytes, attemptBytes := 0, 0
	for _, endpoint := range slices.SortedFunc(slices.Values(a.Registry.EverOf(trace.PartnerID)), ids.Endpoint.Compare) {
		row, err := a.History().Store.Delivery(endpoint, ids.DeliveryOf(endpoint, trace.ID))
		target := a.Registry.Target(endpoint)
		if err != nil {
			return nil, err
		}
		if row == nil || target == nil {
			if target != nil && !target.Deleted {
				without = append(without, target)
			}
			continue
		}
		view, err := a.viewerOf(target).traced(ctx, row, withData && bytes <= maxPageBytes)
		if err != nil {
			return nil, err
		}
		// Every delivery has the same data, so a large one is not shown a thousand times.
		bytes += len(view.Data)
		if bytes > maxPageBytes {
			view.Data = nil
		}
		for _, attempt := range view.Attempts {
			attemptBytes += attemptViewBytes + len(attempt.Response) + len(attempt.Error)
		}
		if attemptBytes > maxPageBytes {
			view.Attempts = latestAttempt(view.Attempts)
		}
		noteStatus(trace, "accepted", row.Type, row.DocumentID)
		trace.Deliveries = append(trace.Deliveries, view)
	}
	return without, nil
}

func (a *API) addLetters(trace *apitypes.TraceView) error {
	letters, err := a.History().Store.LettersOf(trace.PartnerID, trace.ID)
	tenure := a.Registry.Tenure(trace.PartnerID)
	letters = slices.DeleteFunc(letters, func(letter history.DeadLetter) bool { return !tenure.Covers(letter.At) })
	slices.SortStableFunc(letters, func(first, second history.DeadLetter) int { return first.At.Compare(second.At) })
	for _, letter := range letters {
		view, err := a.viewLetter(&letter)
		if err != nil {
			return err
		}
		trace.DeadLetters = append(trace.DeadLetters, view)
	}
	return err
}

func whyPassedOver(target *registry.Target, eventType string, read time.Time) apitypes.PassedOverView {
	decision, _ := target.Wants(filter.OfType(eventType)) // No filter is run, so none can fail.
	view := apitypes.PassedOverView{EndpointID: target.ID.String(), Reason: "changed", NotAllowed: decision == filter.NotAllowed}
	switch {
	case decision == filter.OtherType, decision == filter.NotAllowed:
		view.Reason = "types"
	case target.CreatedAt.After(read):
		view.Reason = "created_later"
	case decision == filter.UpToFilter:
		view.Reason = "filter"
	}
	return view
}
