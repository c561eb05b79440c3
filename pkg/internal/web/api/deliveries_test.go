package api_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestWaitingForSaysWhy(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, func(request harness.Request, header http.Header) int {
		if request.URI == "/busy" {
			header.Set("Retry-After", "7200")
		}
		return map[string]int{"/failing": 500, "/down": 500, "/busy": 429, "/limited": 200, "/paused": 200}[request.URI]
	})
	waiting := func(partner, id, reason string) harness.Answer {
		return installed.AwaitValue("GET /v1/events/"+id+"?partner_id="+partner, "deliveries.0.waiting_for.reason", reason)
	}
	for partner, extra := range map[string]string{"failing": "", "down": "", "busy": "", "limited": `, "rate_limit": 0.001`, "paused": `, "status": "paused"`} {
		installed.AddEndpoint(partner, receiver.URL+"/"+partner, `"policy": {"retry_intervals": ["1h"]}`+extra)
		installed.Produce(harness.Steps(partner, 1, 0, 2)...)
	}
	head := waiting("failing", "d0-0", "retry")
	expect.Equal(t, "until", head.Get("deliveries.0.waiting_for.until"), head.Get("deliveries.0.next_attempt_at"))
	expect.Equal(t, "the delivery ahead", waiting("failing", "d0-1", "delivery_ahead").Get("deliveries.0.waiting_for.delivery_id"), head.Get("deliveries.0.id"))
	expect.Equal(t, "status", waiting("paused", "d0-0", "endpoint_status").Get("deliveries.0.waiting_for.endpoint_status"), "paused")
	waiting("limited", "d0-1", "rate_limit")
	waiting("busy", "d0-0", "retry")
	installed.Produce(harness.Event("busy", "other", "held", `{}`))
	waiting("busy", "held", "retry_after")
	installed.Produce(harness.Steps("down", 40, 5, 6)...)
	waiting("down", "d30-5", "breaker")
}

func TestRedeliveryKeepsTheIDAndTheDataAndCountsOn(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	receiver, status := harness.Switchable(t, http.StatusInternalServerError)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"profile": "fibric", "policy": {"retry_intervals": [0.01], "ordering": "document"}`)
	const data = `{"z":1,"id":7615917337495251231,"p":599.00,"e":1E3,"s":"é\u00e9<&>\u0000"}`
	installed.Produce(harness.Event("acme", "d", "e1", data))
	path := endpoint.Path + "/deliveries/" + receiver.Await(2)[0].Get("id")
	installed.AwaitValue("GET "+path, "status", "failed")
	status.Store(http.StatusOK)
	installed.Produce(harness.Event("acme", "d", "e2", `{}`))
	receiver.AwaitAccepted(1)

	installed.Must(200, "PATCH "+endpoint.Path, `{"status": "paused"}`)
	since := time.Now().UTC().Truncate(time.Millisecond).Format(time.RFC3339Nano)
	var clicks sync.WaitGroup
	statuses := make([]int, 2)
	for click := range statuses {
		clicks.Go(func() { statuses[click] = installed.Call("POST "+path+"/redeliver", "").Status })
	}
	clicks.Wait()
	expect.Equal(t, "a double click", statuses[0]+statuses[1], 202+409)
	expect.Equal(t, "code", installed.Must(409, "POST "+path+"/redeliver", "").Get("error.code"), "state_conflict")
	installed.Must(200, "PATCH "+endpoint.Path, `{"status": "active"}`)

	requests := receiver.AwaitAccepted(2)
	again := requests[3]
	expect.Equal(t, "the redelivery", again.Get("id")+again.Get("created_at")+again.Get("data")+again.Get("attempt"), requests[0].Get("id")+requests[0].Get("created_at")+data+"3")
	expect.Equal(t, "its signature", harness.Verifies(harness.Schemes["fibric"], endpoint.Secret, again), true)
	expect.Equal(t, "attempts", harness.Column(installed.AwaitValue("GET "+path, "status", "succeeded"), "attempts", "attempt"), "1 2 3")
	expect.Equal(t, "the document's history", harness.Column(installed.Must(200, "GET "+endpoint.Path+"/deliveries?document_id=d", ""), "data", "event_id"), "e2 e1")
	expect.Equal(t, "replayed", installed.Must(200, "GET /v1/dead_letters", "").Get("data.0.replayed"), "true")
	feed := installed.Must(200, "GET "+endpoint.Path+"/feed", "")
	expect.Equal(t, "the feed", harness.Column(feed, "data", "event_id")+feed.Get("data.2.payload.data"), "e1 e2 e1"+data)
	expect.Contains(t, harness.Column(installed.Must(200, "GET "+endpoint.Path+"/feed?since="+since, ""), "data", "event_id"), "e1")
}

func TestDeadLettersAreReplayedOnceAndInOrder(t *testing.T) {
	t.Parallel()
	installed := servicetest.InstallWith(t, 1)
	installed.Serve()
	receiver, status := harness.Switchable(t, http.StatusForbidden)
	for _, partner := range []string{"acme", "other"} {
		for _, path := range []string{"/a", "/b"} {
			installed.AddEndpoint(partner, receiver.URL+"/"+partner+path, `"profile": "fgai"`)
		}
		installed.Produce(harness.Steps(partner, 2, 0, 3)...)
	}
	installed.Consume("outcomes", 24)
	status.Store(http.StatusOK)
	replay := func(filter string) string {
		id := installed.Must(202, "POST /v1/dead_letters/replay", filter).Get("id")
		done := installed.AwaitValue("GET /v1/replays/"+id, "status", "completed")
		return done.Get("queued") + " of " + done.Get("total")
	}
	expect.Equal(t, "another reason", replay(`{"reason": "expired"}`), "0 of 0")
	expect.Equal(t, "one partner", replay(`{"partner_id": "acme", "reason": "rejected"}`), "12 of 12")
	expect.Equal(t, "the rest", replay(""), "12 of 12")
	accepted, repeats := harness.CheckOrder(t, receiver.AwaitAccepted(24)[24:])
	expect.Equal(t, "accepted and repeated", fmt.Sprint(accepted, repeats), "24 0")
	installed.Must(400, "POST /v1/dead_letters/replay", `{"reason": "invalid_event"}`)
}

func TestTheFeedNeverSkipsOrReorders(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	installed.Must(201, "POST /v1/partners", `{"id": "acme", "profile": "fgai"}`)
	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	partner.Must(400, "POST /v1/webhook_endpoints", `{"mode": "poll", "types": ["*"], "url": "https://127.0.0.1:1/"}`)
	created := partner.Must(201, "POST /v1/webhook_endpoints", `{"mode": "poll", "types": ["*"]}`)
	expect.Equal(t, "endpoint", created.Get("mode")+" "+created.Get("url")+" "+created.Get("status"), "poll null active")
	path := "/v1/webhook_endpoints/" + created.Get("id")
	cursor := partner.Must(200, "GET "+path+"/feed", "").Get("next_cursor")

	const documents, events = 10, 15
	var publisher sync.WaitGroup
	publisher.Go(func() {
		producer := installed.Client()
		for step := range events {
			expect.Equal(t, "produce", producer.ProduceSync(t.Context(), harness.Steps("acme", documents, step, step+1)...).FirstErr(), nil)
		}
	})
	var seen []harness.Request
	for len(seen) < documents*events {
		answer := partner.Must(200, "GET "+path+"/feed?limit=17&wait=30&cursor="+cursor, "")
		if answer.Get("data") == "[]" {
			t.Fatal("a long poll came back empty")
		}
		for index := 0; answer.Get(fmt.Sprint("data.", index)) != ""; index++ {
			expect.Equal(t, "status", answer.Get(fmt.Sprint("data.", index, ".status")), "succeeded")
			seen = append(seen, harness.Request{Status: 200, Body: []byte(answer.Get(fmt.Sprint("data.", index, ".payload")))})
		}
		cursor = answer.Get("next_cursor")
	}
	publisher.Wait()
	accepted, repeats := harness.CheckOrder(t, seen)
	expect.Equal(t, "accepted and repeated", fmt.Sprint(accepted, repeats), fmt.Sprint(documents*events, 0))
	expect.Contains(t, string(seen[0].Body), `{"event":"order.changed","correlation_id":`)
	idle := partner.Must(200, "GET "+path+"/feed?wait=50ms&cursor="+cursor, "")
	expect.Equal(t, "an idle page", idle.Get("data")+idle.Get("has_more")+idle.Get("next_cursor"), "[]false"+cursor)
	expect.Equal(t, "since", partner.Must(200, "GET "+path+"/feed?since="+time.Now().Add(time.Second).UTC().Format(time.RFC3339), "").Get("next_cursor"), cursor)
	expect.Equal(t, "one document", harness.Column(partner.Must(200, "GET "+path+"/feed?document_id=d3&limit=2", ""), "data", "event_id"), "d3-0 d3-1")
	expect.Equal(t, "its state", partner.Must(200, "GET "+path+"/deliveries?document_id=d3&limit=1", "").Get("data.0.data.step"), fmt.Sprint(events-1))
	partner.Must(400, "GET "+path+"/deliveries?cursor="+cursor, "")

	partner.Must(200, "PATCH "+path, `{"status": "paused"}`)
	installed.Produce(kgo.KeyStringRecord("acme/late", `{"id":"late","type":"a","partner_id":"acme","data":{}}`))
	partner.AwaitValue("GET /v1/events/late", "deliveries.0.waiting_for.reason", "endpoint_status")
	expect.Equal(t, "while paused", partner.Must(200, "GET "+path+"/feed?cursor="+cursor, "").Get("data"), "[]")
	partner.Must(200, "PATCH "+path, `{"status": "active"}`)
	expect.Equal(t, "afterwards", harness.Column(partner.Must(200, "GET "+path+"/feed?cursor="+cursor, ""), "data", "event_id"), "late")
	partner.AwaitValue("GET /v1/events/late", "deliveries.0.status", "succeeded")
	expect.Equal(t, "a partner's move to push", partner.Must(202, "PATCH "+path, `{"mode": "push", "url": "https://127.0.0.1:1/"}`).Get("mode"), "poll")
	expect.Equal(t, "once approved", installed.Must(200, "POST "+path+"/url_change/approve", "").Get("mode"), "push")
}
