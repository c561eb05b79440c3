package api_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func inHeader(name string) func(harness.Request) string {
	return func(request harness.Request) string { return request.Header.Get(name) }
}

func inBody(member string) func(harness.Request) string {
	return func(request harness.Request) string { return request.Get(member) }
}

// idToDedupeOn is where each profile's receivers find the id, as docs/profiles.md says.
var idToDedupeOn = map[string]func(harness.Request) string{
	"standard": inHeader("webhook-id"), "fgai": inBody("correlation_id"), "fulfillbot": inHeader("X-Webhook-Id"), "fibric": inBody("id"),
	"onestock": inHeader("message-id"), "onestock-timestamp": inHeader("message-id"), "fpt": inBody("eventId"),
}

func TestTheIDThatAReceiverSeesIsFoundTracedAndRedelivered(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	installed.Must(201, "POST /v1/partners", `{"id": "stranger"}`)
	stranger := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "stranger"}`).Get("key"))
	check := func(name string, idOf func(harness.Request) string) {
		receiver, eventID := harness.NewReceiver(t, nil), "event-of-"+name
		endpoint := installed.AddEndpoint(name, receiver.URL, fmt.Sprintf(`"profile": %q`, name))
		partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": %q}`, name).Get("key"))
		installed.Must(202, "POST /v1/events", `{"id": %q, "type": "paid", "partner_id": %q, "data": {}}`, eventID, name)
		seen := idOf(receiver.Await(1)[0])

		path := endpoint.Path + "/deliveries/" + seen
		deliveryID := partner.AwaitValue("GET "+path, "status", "succeeded").Get("id")
		expect.Equal(t, name+": the search", harness.Column(partner.Must(200, "GET /v1/search?id="+seen, ""), "matches", "delivery_id"), deliveryID)
		trace := partner.Must(200, "GET /v1/events/"+seen, "")
		expect.Equal(t, name+": the trace", trace.Get("id")+" "+trace.Get("deliveries.0.id"), eventID+" "+deliveryID)
		expect.Equal(t, name+": an operator's trace", harness.Column(installed.Must(200, "GET /v1/events?event_id="+seen, ""), "data", "id"), eventID)
		expect.Equal(t, name+": the body", partner.Must(200, "GET "+path+"/body", "").Get("body"), string(receiver.Requests()[0].Body))
		partner.Must(202, "POST "+path+"/redeliver", "")
		expect.Equal(t, name+": the id of the redelivery", idOf(receiver.Await(2)[1]), seen)

		expect.Equal(t, name+": another partner's search", stranger.Must(200, "GET /v1/search?id="+seen, "").Get("matches"), "[]")
		stranger.Must(404, "GET /v1/events/"+seen, "")
		stranger.Must(404, "GET "+path, "")
	}
	for name := range profile.BuiltIn() {
		if idToDedupeOn[name] == nil {
			t.Fatalf("idToDedupeOn lacks the profile %s", name)
		}
		check(name, idToDedupeOn[name])
	}
	for name, spelling := range map[string]string{"glued": "evt{delivery_code}", "compound": "{endpoint_id}:{delivery_hex}.v1", "bare": "{delivery_code}"} {
		installed.Must(201, "POST /v1/profiles", `{"name": %q, "body": {"meta": [{"id": %q}], "data": "{data}"}, "headers": {"X-S": "{signatures}"}, "signature": {"signs": "{body}"}}`, name, spelling)
		check(name, inBody("meta.0.id"))
	}
}

func TestADeadLetterIsFoundAndReplayedByTheIDThatItsReceiverSaw(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	receiver, status := harness.Switchable(t, http.StatusInternalServerError)
	endpoint := installed.AddEndpoint("gym", receiver.URL, `"profile": "fpt", "policy": {"retry_intervals": []}`)
	installed.Produce(harness.Event("gym", "d", "e1", "{}"), harness.Event("gym", "d", "e2", "{}"))
	seen := receiver.Await(2)[0].Get("eventId")
	installed.Await("GET "+endpoint.Path+"/deliveries", "two failures", func(answer harness.Answer) bool {
		return harness.Column(answer, "data", "status") == "failed failed"
	})
	// The id outlives the profile that spelled it, and SQL Server prints hex digits in capitals.
	installed.Must(200, "PATCH "+endpoint.Path, `{"profile": "fulfillbot"}`)
	eventID := installed.Must(200, "GET "+endpoint.Path+"/deliveries/"+strings.ToUpper(seen), "").Get("event_id")
	expect.Equal(t, "the letters", harness.Column(installed.AwaitText("GET /v1/dead_letters?delivery_id="+seen, "dlq_"), "data", "event_id"), eventID)

	expect.Equal(t, "the letters of no delivery", installed.Must(200, "GET /v1/dead_letters?delivery_id=nothing", "").Get("data"), "[]")
	for _, none := range []string{`["nothing"]`, `[]`} {
		expect.Equal(t, "a replay of "+none, installed.Must(200, "POST /v1/dead_letters/replay/check", `{"delivery_ids": %s}`, none).Get("total"), "0")
	}
	status.Store(http.StatusOK)
	replay := installed.Must(202, "POST /v1/dead_letters/replay", `{"delivery_ids": [%q]}`, seen)
	expect.Equal(t, "queued", installed.AwaitValue("GET /v1/replays/"+replay.Get("id"), "status", "completed").Get("queued"), "1")
	installed.AwaitValue("GET "+endpoint.Path+"/deliveries/"+receiver.Await(3)[2].Header.Get("X-Webhook-Id"), "event_id", eventID)

	// An event's own id may look like any delivery's, even be one.
	installed.Produce(harness.Event("gym", "d", seen, "{}"))
	installed.AwaitValue("GET /v1/events/"+seen+"?partner_id=gym", "id", seen)
	expect.Equal(t, "the matches", harness.Column(installed.Must(200, "GET /v1/search?id="+seen, ""), "matches", "kind"), "event delivery")
}
