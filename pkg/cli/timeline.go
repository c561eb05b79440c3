package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

const waitingStep = "waiting"

// step is one line of a timeline.
type step struct {
	At         time.Time `json:"at"`
	PartnerID  string    `json:"partner_id"`
	EventID    string    `json:"event_id"`
	EndpointID string    `json:"endpoint_id,omitzero"`
	What       string    `json:"what"`
	Why        string    `json:"why"`
}

var explanations = map[string]string{
	"duplicate": "an earlier record had this id", "unrouted": "no endpoint subscribed to it", "invalid": "it could not be read as an event",

	"types": "its types do not include this one", "created_later": "it was created later; `waybill backfill` sends what it missed",
	"filter": "its filter left the event out, or it subscribed later", "changed": "it subscribed later; `waybill backfill` sends what it missed",

	"endpoint_problem": "the endpoint's record cannot be used; `waybill endpoints list` says why", "breaker": "the endpoint is down, and only probes go out",
	"retry": "for its retry", "retry_after": "for the end of a Retry-After", "rate_limit": "for its turn under the rate limit", "sender": "it is in flight, or about to be",
}

func timelineOf(traces []client.Answer[apitypes.TraceView], now time.Time) (steps []step) {
	eventOf := map[string]string{}
	for _, trace := range traces {
		for _, delivery := range trace.Value.Deliveries {
			eventOf[delivery.ID] = trace.Value.ID
		}
	}
	for _, answer := range traces {
		trace, read := answer.Value, now
		add := func(at time.Time, endpoint, what, why string) {
			steps = append(steps, step{at, trace.PartnerID, trace.ID, endpoint, what, why})
			if at.Before(read) {
				read = at
			}
		}
		for _, skip := range trace.Skips {
			add(skip.At, "", skip.Reason, qualified(explanations[skip.Reason], skip.Source))
		}
		for _, delivery := range trace.Deliveries {
			addDelivery(delivery, trace.DeadLetters, func(at time.Time, what, why string) { add(at, delivery.EndpointID, what, why) })
			if delivery.Status == "pending" {
				add(now, delivery.EndpointID, waitingStep, explainWait(*cmp.Or(delivery.WaitingFor, &apitypes.WaitView{}), eventOf))
			}
		}
		for _, letter := range trace.DeadLetters {
			why := fmt.Sprintf("%s, %s: %s", letter.ID, letter.Reason, letter.Detail)
			if letter.Replayed {
				why = "replayed since; " + why
			}
			add(letter.CreatedAt, string(letter.EndpointID), "dead-lettered", why)
		}
		for _, passed := range trace.PassedOver {
			why := cmp.Or(explanations[passed.Reason], passed.Reason)
			if passed.NotAllowed {
				why = "its partner's allowed_types do not include this type"
			}
			add(read, passed.EndpointID, "passed over", why)
		}
	}
	slices.SortStableFunc(steps, func(first, second step) int { return first.At.Compare(second.At) })
	return steps
}

func addDelivery(delivery apitypes.DeliveryView, letters []apitypes.DeadLetterView, add func(at time.Time, what, why string)) {
	last := delivery.CreatedAt
	add(last, "queued", "as "+delivery.ID)
	for _, attempt := range delivery.Attempts {
		what, result := "failed", cmp.Or(string(attempt.Error), fmt.Sprint("status ", attempt.StatusCode))
		why := fmt.Sprintf("attempt %d, %.0f ms: %s", attempt.Attempt, attempt.DurationMS, result)
		last = attempt.At
		if attempt.Accepted() {
			what = "delivered"
		} else if response := strings.TrimSpace(attempt.Response); response != "" {
			why = qualified(why, response)
		}
		for _, earlier := range attempt.EarlierRequests {
			add(last, "sent again", fmt.Sprintf("attempt %d, after: %s", attempt.Attempt, earlier))
		}
		add(last, what, why)
	}
	switch {
	case delivery.Status == "cancelled":
		add(last, "cancelled", "the endpoint was deleted later")
	case delivery.Status == "succeeded" && len(delivery.Attempts) == 0:
		add(last, "delivered", "it is in the endpoint's feed")
	case delivery.Status == "failed" && !slices.ContainsFunc(letters, func(letter apitypes.DeadLetterView) bool { return string(letter.DeliveryID) == delivery.ID }):
		add(last, "dead-lettered", delivery.FailureReason)
	}
}

func explainWait(wait apitypes.WaitView, eventOf map[string]string) string {
	switch {
	case wait.Stalled != "":
		return wait.Stalled
	case wait.Reason == "endpoint_status":
		return "the endpoint is " + string(wait.EndpointStatus)
	case wait.Reason == "delivery_ahead":
		return "behind " + cmp.Or(eventOf[wait.DeliveryID], wait.DeliveryID) + ", which must end first"
	case !wait.Until.IsZero():
		return explanations[wait.Reason] + " at " + second(wait.Until)
	}
	return cmp.Or(explanations[wait.Reason], wait.Reason)
}
