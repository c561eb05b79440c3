package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// deliveryOf returns the path of the one delivery of an event.
func deliveryOf(t *testing.T, installed *harness.Installation, endpoint harness.Endpoint, eventID string) string {
	t.Helper()
	trace := installed.AwaitValue("GET /v1/events/"+eventID+"?partner_id=acme", "deliveries.0.endpoint_id", endpoint.ID)
	return endpoint.Path + "/deliveries/" + trace.Get("deliveries.0.id")
}

func TestAnOperatorRetriesTheDeliveryThatHoldsALane(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	receiver, status := harness.Switchable(t, http.StatusInternalServerError)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"policy": {"retry_intervals": ["1h"]}`)
	installed.Produce(harness.Steps("acme", 1, 0, 2)...)
	head, behind := deliveryOf(t, installed, endpoint, "d0-0"), deliveryOf(t, installed, endpoint, "d0-1")
	due := installed.AwaitValue("GET "+head, "attempt", "1").Get("next_attempt_at")

	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	for _, action := range []string{"/retry", "/give_up"} {
		partner.Must(403, "POST "+head+action, "")
		expect.Contains(t, installed.Must(409, "POST "+behind+action, "").Get("error.message"), "waits behind dlv_")
	}

	// The schedule has one step, which the operator's attempt must not use up.
	installed.Must(202, "POST "+head+"/retry", "")
	failed := installed.AwaitValue("GET "+head, "attempt", "2")
	expect.Equal(t, "after a failed retry", failed.Get("status")+" "+failed.Get("next_attempt_at"), "pending "+due)

	installed.Must(200, "PATCH "+endpoint.Path, `{"status": "paused"}`)
	expect.Contains(t, installed.Must(409, "POST "+head+"/retry", "").Get("error.message"), "paused")
	installed.Must(200, "PATCH "+endpoint.Path, `{"status": "active"}`)
	installed.AwaitValue("GET "+head, "attempt", "3")

	status.Store(http.StatusOK)
	installed.Must(202, "POST "+head+"/retry", "")
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 2), 0)
	expect.Equal(t, "requests", len(receiver.Requests()), 5)
	installed.AwaitValue("GET "+head, "status", "succeeded")
	installed.Must(409, "POST "+head+"/retry", "")
	installed.Must(409, "POST "+head+"/give_up", "")
}

func TestGivingUpWaitsForASenderAndLetsTheLaneGoOn(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	first := installed.Serve()
	receiver, status := harness.Switchable(t, http.StatusInternalServerError)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"policy": {"retry_intervals": ["1h"], "on_exhausted": "disable"}`)
	installed.Produce(harness.Steps("acme", 1, 0, 2)...)
	head := deliveryOf(t, installed, endpoint, "d0-0")
	installed.AwaitValue("GET "+head, "attempt", "1")
	first.Stop()

	alone := installed.Serve("--roles", "api")
	installed.Must(202, "POST "+head+"/give_up", "")
	installed.Must(202, "POST "+head+"/give_up", "")
	expect.Contains(t, installed.Must(409, "POST "+head+"/retry", "").Get("error.message"), "being given up")
	audit := installed.Must(200, "GET /v1/audit_log", "")
	expect.Equal(t, "audit entries", strings.Count(audit.Body, "giveUpDelivery"), 1)
	expect.Contains(t, audit.Get("data.0.objects"), endpoint.ID, head[strings.LastIndex(head, "/"):])
	alone.Kill()

	status.Store(http.StatusOK)
	installed.Serve()
	letter := installed.Consume("dlq", 1)[0]
	expect.Equal(t, "reason", harness.Header(letter, "waybill-reason"), "exhausted")
	expect.Contains(t, harness.Header(letter, "waybill-detail"), "an operator gave it up")
	expect.Equal(t, "data", string(harness.DecodeAvro(t, "delivery.avsc", letter)["data"].([]byte)), `{"document":"d0","step":0}`)
	expect.Equal(t, "the step after it", receiver.AwaitAccepted(1)[1].Get("data.step"), "1")
	installed.AwaitValue("GET "+head, "status", "failed")
	installed.AwaitStatus(endpoint, "active", "null")

	// The order was about one record, so the same delivery can be sent again.
	installed.Must(202, "POST "+head+"/redeliver", "")
	installed.AwaitValue("GET "+head, "status", "succeeded")
}
