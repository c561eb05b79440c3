package e2e

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestOneStocksStory(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	box := newMailbox(t, installed)
	first := installed.Serve()
	// The receiver answers each request with the next status that the test gives it.
	answers := make(chan int)
	var healed atomic.Bool
	receiver := harness.NewReceiver(t, func(harness.Request, http.Header) int {
		if healed.Load() {
			return http.StatusOK
		}
		select {
		case status := <-answers:
			return status
		case <-t.Context().Done():
			return http.StatusGone
		}
	})
	answer := func(status, times int) {
		for range times {
			select {
			case answers <- status:
			case <-time.After(harness.Patience):
				t.Fatal("no request came")
			}
		}
	}
	installed.Must(201, "POST /v1/partners", `{"id": "site", "profile": "onestock", "policy": {"retry_intervals": [0.05, 0.05, 0.05, 0.05, 0.05, 0.05], "timeout": 60}, "alerts": {
		"on_failure": {"contact_emails": ["failure@example.com"]},
		"on_failure_recovered": {"contact_emails": ["recovered@example.com"]},
		"on_deactivation": {"contact_emails": ["deactivated@example.com"]}}}`)
	endpoint := installed.AddEndpoint("site", receiver.URL+"/hook?token=abcdef", "")
	installed.Produce(harness.Steps("site", 1, 0, 1)...)

	answer(500, 1)
	installed.AwaitStatus(endpoint, "paused", "failing")
	answer(500, 2)
	installed.Consume("outcomes", 3)
	expect.Equal(t, "alerts after two failed retries", len(box.to("failure@example.com")), 0)
	answer(500, 1)
	failure := box.await("failure@example.com", 1)[0]
	expect.Contains(t, failure, endpoint.ID, "HTTP 500")
	answer(500, 1)
	answer(200, 1)
	box.await("recovered@example.com", 1)
	installed.AwaitStatus(endpoint, "active", "null")
	expect.Equal(t, "failure alerts in the first episode", len(box.to("failure@example.com")), 1)

	installed.Produce(harness.Steps("site", 1, 1, 4)...)
	answer(500, 7)
	installed.AwaitStatus(endpoint, "disabled", "exhausted")
	box.await("deactivated@example.com", 1)
	healed.Store(true)
	installed.Produce(harness.Steps("site", 1, 4, 8)...)
	first.Stop()
	second := installed.Serve()
	installed.AwaitMetric("waybill_deliveries_pending", 7)
	expect.Equal(t, "requests before it is enabled", len(receiver.Requests()), 13)

	installed.Must(200, "PATCH "+endpoint.Path, `{"status": "enabled"}`)
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 8), 0)
	box.await("recovered@example.com", 2)
	expect.Equal(t, "failure alerts in all", len(box.to("failure@example.com")), 2)
	expect.Equal(t, "deactivation alerts", len(box.to("deactivated@example.com")), 1)
	expect.Lacks(t, failure+first.Output()+second.Output(), "abcdef", endpoint.Secret)
}

func TestSupervisorsHearOfTheFirstDeadLetterAndThenGetADigest(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	box := newMailbox(t, installed)
	installed.Serve("--supervisor-emails", "supervisor@example.com", "--alert-digest-interval", "3s")
	receiver, status := harness.Switchable(t, http.StatusInternalServerError)
	installed.AddEndpoint("acme", receiver.URL, `"profile": "fgai", "policy": {"retry_intervals": [0.05, "1h"], "give_up_after": 1}`)
	installed.Produce(harness.Event("acme", "d", "first-event", `{}`))
	expect.Contains(t, box.await("supervisor@example.com", 1)[0], "first-event", "exhausted")

	status.Store(http.StatusForbidden)
	installed.Produce(harness.Steps("acme", 30, 0, 1)...)
	installed.Consume("dlq", 31)
	expect.Contains(t, box.await("supervisor@example.com", 2)[1], "rejected")
	if count := len(box.to("supervisor@example.com")); count > 3 {
		t.Errorf("%d emails for 31 dead letters", count)
	}
}

func TestStatusesHoldDeliveriesAndResumeThemInOrder(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	receiver, status := harness.Switchable(t, http.StatusOK)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"policy": {"retry_intervals": [0.2, 0.2, 0.2, 0.2, 0.2, "1h"], "suspend_after": 0.3}`)
	expect.Equal(t, "last_delivery_at", installed.Must(200, "GET "+endpoint.Path, "").Get("last_delivery_at"), "null")
	installed.Must(400, "PATCH "+endpoint.Path, `{"status": "suspended"}`)

	for round, each := range []struct {
		answer         int32
		status, reason string
	}{{200, "paused", "manual"}, {200, "disabled", "manual"}, {500, "suspended", "failing"}} {
		before := len(receiver.Requests())
		status.Store(each.answer)
		if each.reason == "manual" {
			installed.Must(200, "PATCH "+endpoint.Path, `{"status": %q}`, each.status)
		}
		installed.Produce(harness.Steps("acme", 1, 5*round, 5*round+5)...)
		installed.AwaitStatus(endpoint, each.status, each.reason)
		installed.AwaitMetric("waybill_deliveries_pending", 5)
		if each.reason == "manual" {
			expect.Equal(t, "requests while "+each.status, len(receiver.Requests()), before)
		}
		status.Store(http.StatusOK)
		expect.Equal(t, "status", installed.Must(200, "PATCH "+endpoint.Path, `{"status": "active"}`).Get("status"), "active")
		harness.AwaitInOrder(t, receiver, 5*round+5)
		installed.AwaitZero("waybill_deliveries_pending")
	}

	status.Store(http.StatusGone)
	installed.Produce(harness.Steps("acme", 1, 15, 17)...)
	installed.AwaitStatus(endpoint, "disabled", "gone")
	expect.Contains(t, installed.Must(200, "GET "+endpoint.Path, "").Get("last_delivery_at"), "Z")
	installed.Must(200, "PATCH "+endpoint.Path, `{"policy": {"hold": 0.5}}`)
	letters := installed.Consume("dlq", 2)
	expect.Equal(t, "reasons", harness.Header(letters[0], "waybill-reason")+" "+harness.Header(letters[1], "waybill-reason"), "rejected expired")
	expect.Contains(t, string(letters[1].Value), `"step":16`)
}

func TestAReceiverThatIsDownSeesOnlyProbesAndThenItsBacklogWithinItsRateLimit(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve()
	receiver, status := harness.Switchable(t, http.StatusServiceUnavailable)
	const documents, events, rate = 100, 3, 150
	installed.AddEndpoint("acme", receiver.URL, `"rate_limit": 150, "policy": {"retry_intervals": ["1h"]}`)
	installed.Produce(harness.Steps("acme", documents, 0, events-1)...)
	installed.AwaitMetric("waybill_breakers_open", 1)
	installed.AwaitZero("waybill_deliveries_in_flight")

	opened, before := time.Now(), len(receiver.Requests())
	installed.Produce(harness.Steps("acme", documents, events-1, events)...)
	probes := len(receiver.Await(before+3)) - before
	if length := time.Since(opened); before >= documents || float64(probes) > length.Seconds()+2 {
		t.Fatalf("%d requests before the breaker opened, and %d in the %s after", before, probes, length)
	}

	// Without the early resumption, the lanes that failed would wait for an hour.
	back := time.Now()
	status.Store(http.StatusOK)
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, documents*events), 0)
	if length := time.Since(back); length < (documents*events-3)*time.Second/rate {
		t.Errorf("%d deliveries in %s break the rate limit", documents*events, length)
	}
}
