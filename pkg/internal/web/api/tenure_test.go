package api_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestAPartnerWithADeletedOnesIDInheritsNothing(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	join := func() (harness.API, harness.Answer) {
		installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
		partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
		repeatable := partner
		repeatable.Header = http.Header{"Idempotency-Key": {"first"}}
		return partner, repeatable.Must(201, "POST /v1/webhook_endpoints", `{"url": %q, "types": ["order.*"]}`, receiver.URL)
	}
	first, former := join()
	path := "/v1/webhook_endpoints/" + former.Get("id")
	installed.Produce(harness.Event("acme", "SO-1", "e1", `{"of":"the first"}`), harness.Event("acme", "SO-1", "e2", `{"of":"the first"}`))
	installed.Must(202, "POST /v1/events", `{"id": "unrouted", "type": "other", "partner_id": "acme", "document_id": "SO-1", "data": {}}`)
	delivery := first.AwaitValue("GET /v1/events/e2", "deliveries.0.status", "succeeded").Get("deliveries.0.id")
	first.AwaitValue("GET /v1/events/unrouted", "status", "unrouted")
	replay := first.Must(202, "POST "+path+"/replay?status=failed", "").Get("id")
	installed.Must(204, "DELETE /v1/partners/acme", "")

	second, current := join()
	if current.Get("id") == former.Get("id") || current.Get("secret") == former.Get("secret") {
		t.Error("the repeated Idempotency-Key gave the first partner's endpoint")
	}
	for _, line := range []string{
		"GET /v1/events/e1", "GET /v1/events/unrouted", "GET " + path + "/deliveries", "GET " + path + "/deliveries/" + delivery,
		"GET " + path + "/deliveries/" + delivery + "/body", "POST " + path + "/deliveries/" + delivery + "/redeliver", "GET /v1/replays/" + replay,
	} {
		second.Must(404, line, "")
	}
	for _, line := range []string{"GET /v1/search?id=e1", "GET /v1/search?id=SO-1", "GET /v1/search?id=unrouted", "GET /v1/search?id=" + delivery, "GET /v1/documents/SO-1/timeline"} {
		expect.Lacks(t, second.Call(line, "").Body, former.Get("id"), delivery, "the first", `"unrouted"`)
	}
	expect.Contains(t, installed.Must(200, "GET "+path+"/deliveries", "").Body, delivery)

	late := harness.Event("acme", "SO-1", "read-late", `{"of":"the first"}`)
	late.Timestamp = time.Now().Add(-time.Minute)
	installed.Produce(late, harness.Event("acme", "SO-1", "e1", `{"of":"the second"}`))
	expect.Contains(t, harness.Header(installed.Consume("dlq", 1)[0], "waybill-detail"), "went to another partner")
	second.Must(404, "GET /v1/events/read-late", "")
	expect.Equal(t, "an event with an id that the first partner had", receiver.Await(3)[2].Get("data.of"), "the second")
	backfill := installed.Must(202, "POST /v1/webhook_endpoints/"+current.Get("id")+"/backfill", `{"since": %q}`, time.Now().Add(-time.Hour).Format(time.RFC3339))
	expect.Equal(t, "backfilled events", installed.AwaitValue("GET /v1/backfills/"+backfill.Get("id"), "status", "completed").Get("queued"), "0")
}
