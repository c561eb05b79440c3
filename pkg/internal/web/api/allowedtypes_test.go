package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestAPartnerSeesAndSubscribesToOnlyItsAllowedTypes(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api", "--catalogs", "fpt,fibric")
	expect.Equal(t, "the default", installed.Must(201, "POST /v1/partners", `{"id": "gym"}`).Get("allowed_types"), `["*"]`)
	for _, wrong := range []string{`[]`, `["contact*"]`, `[""]`, `"contact.*"`, `["a"` + strings.Repeat(`,"a"`, 256) + `]`} {
		expect.Contains(t, installed.Must(400, "PATCH /v1/partners/gym", `{"allowed_types": %s}`, wrong).Get("error.message"), "allowed_types: ")
	}
	key := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "gym"}`).Get("key")
	partner := installed.As(key)
	earlier := partner.Must(201, "POST /v1/webhook_endpoints", `{"mode": "poll", "types": ["plan.proposed"]}`).Get("id")
	expect.Contains(t, installed.As("").Must(200, "GET /openapi.json", "").Get("webhooks"), "plan.proposed")
	installed.Must(200, "PATCH /v1/partners/gym", `{"allowed_types": ["contact.*", "payment.succeeded"]}`)
	partner.Must(403, "PATCH /v1/partners/gym", `{"allowed_types": ["*"]}`)

	installed.Must(201, "POST /v1/event_types", `{"name": "contact.any", "includes": ["contact.created", "plan.proposed"]}`)
	expect.Equal(t, "includes", partner.Must(200, "GET /v1/event_types/contact.any", "").Get("includes"), `["contact.created"]`)
	for _, shown := range []string{
		partner.Must(200, "GET /v1/event_types?limit=100", "").Body, installed.Must(200, "GET /v1/event_types?limit=100&partner_id=gym", "").Body,
		partner.Must(200, "GET /openapi.json", "").Get("webhooks"), installed.As("").Must(200, "GET /openapi.json", "").Get("webhooks"),
	} {
		expect.Contains(t, shown, "contact.created", "payment.succeeded")
		expect.Lacks(t, shown, "plan.proposed")
	}
	expect.Contains(t, installed.Must(200, "GET /openapi.json", "").Get("webhooks"), "plan.proposed")
	partner.Must(404, "GET /v1/event_types/plan.proposed", "")
	partner.Must(400, "POST /v1/webhook_endpoints/"+earlier+"/test", `{"type": "plan.proposed"}`)
	partner.Must(400, "POST /webhook_topics", `{"site_id": "gym", "topic": "plan.proposed"}`)

	for _, refused := range []string{"plan.disposed", "no.such.type", "plan.*"} {
		for _, caller := range []harness.API{partner, installed.API} {
			expect.Contains(t, caller.Must(400, "POST /v1/webhook_endpoints", `{"partner_id": "gym", "mode": "poll", "types": [%q]}`, refused).Body, "outside the partner's allowed_types")
		}
	}
	partner.Must(201, "POST /v1/webhook_endpoints", `{"mode": "poll", "types": ["*", "contact.created", "contact.sub.*", "payment.*"]}`)
	// An edit that leaves an earlier subscription as it is must not fail for it.
	partner.Must(200, "PATCH /v1/webhook_endpoints/"+earlier, `{"types": ["plan.proposed", "contact.created"]}`)
	expect.Equal(t, "after null", installed.Must(200, "PATCH /v1/partners/gym", `{"allowed_types": null}`).Get("allowed_types"), `["*"]`)
	partner.Must(200, "GET /v1/event_types/plan.proposed", "")
}

func TestATypeThatIsNotAllowedIsNeitherDeliveredNorReplayedNorBackfilled(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", receiver.URL, "")
	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	publish := func(id, eventType string) {
		installed.Must(202, "POST /v1/events", `{"id": %q, "type": %q, "partner_id": "acme", "document_id": "SO-1", "data": {"id": %[1]q}}`, id, eventType)
	}
	received := func(count int) string {
		var all []string
		for _, request := range receiver.Await(count) {
			all = append(all, request.Get("data.id"))
		}
		installed.AwaitValue("GET "+endpoint.Path+"/deliveries?status=pending", "data", "[]")
		return strings.Join(all, " ")
	}
	finish := func(route, jobs, body string) harness.Answer {
		return installed.AwaitValue("GET "+jobs+installed.Must(202, "POST "+endpoint.Path+route, body).Get("id"), "status", "completed")
	}
	publish("before", "margin.changed")
	received(1)

	installed.Must(200, "PATCH /v1/partners/acme", `{"allowed_types": ["order.*"]}`)
	publish("withheld", "margin.changed")
	publish("paid", "order.paid")
	expect.Equal(t, "requests", received(2), "before paid")
	trace := installed.AwaitOK("GET /v1/events/withheld?partner_id=acme")
	expect.Equal(t, "the operator's trace", trace.Get("status")+" "+trace.Get("passed_over.0.not_allowed"), "unrouted true")
	partner.Must(404, "GET /v1/events/withheld", "")
	expect.Equal(t, "the partner's search", partner.Must(200, "GET /v1/search?id=withheld", "").Get("matches"), "[]")

	// What it was sent stays in its history, but nobody can send that again.
	partner.Must(200, "GET "+endpoint.Path+"/deliveries/before", "")
	expect.Contains(t, installed.Must(409, "POST "+endpoint.Path+"/deliveries/before/redeliver", "").Body, "allowed_types")
	replay := finish("/replay", "/v1/replays/", "")
	expect.Equal(t, "queued and skipped", replay.Get("queued")+" "+replay.Get("skipped"), "1 1")
	const everything = `{"since": "2020-01-01T00:00:00Z"}`
	expect.Equal(t, "backfilled", finish("/backfill", "/v1/backfills/", everything).Get("queued"), "0")
	expect.Equal(t, "requests", received(3), "before paid paid")

	installed.Must(200, "PATCH /v1/partners/acme", `{"allowed_types": ["*"]}`)
	finish("/backfill", "/v1/backfills/", everything)
	expect.Equal(t, "requests once it is allowed", received(4), "before paid paid withheld")
}

func TestATestEventSuitsTheEndpointsProfile(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--catalogs", "warehouse,fulfillbot,onestock,fibric,fpt")
	installed.Must(201, "POST /v1/event_types", `{"name": "account.closed", "example": {"account": 7}}`)
	for name, want := range map[string]string{
		"standard": "account.closed", "fgai": "document.state-changed", "fulfillbot": "order.cancelled", "fibric": "action.disposed", "fpt": "contact.created",
		"onestock": "line_item_group_entity_updated", "onestock-timestamp": "line_item_group_entity_updated",
	} {
		receiver := harness.NewReceiver(t, nil)
		test := installed.Must(202, "POST "+installed.AddEndpoint(name, receiver.URL, fmt.Sprintf(`"profile": %q`, name)).Path+"/test", "")
		expect.Equal(t, name, test.Get("type"), want)
		expect.Lacks(t, test.Get("data"), "{}")
		expect.Lacks(t, string(receiver.Await(1)[0].Body), `Id":0`)
	}

	// With none of its own vendor's types, an endpoint gets another's only if it has asked for them.
	installed.Must(201, "POST /v1/partners", `{"id": "gym", "profile": "fpt", "allowed_types": ["plan.*"]}`)
	endpoint := installed.AddEndpoint("gym", harness.NewReceiver(t, nil).URL, "")
	test := installed.Must(202, "POST "+endpoint.Path+"/test", "")
	expect.Equal(t, "under *", test.Get("type"), "waybill.test")
	installed.AwaitValue("GET "+endpoint.Path+"/deliveries/"+test.Get("id"), "status", "succeeded")
	installed.Must(202, "POST "+endpoint.Path+"/deliveries/"+test.Get("id")+"/redeliver", "")
	installed.Must(200, "PATCH "+endpoint.Path, `{"types": ["plan.proposed"]}`)
	expect.Equal(t, "by name", installed.Must(202, "POST "+endpoint.Path+"/test", "").Get("type"), "plan.proposed")
}

func TestEventsThatAreSentWithZeroForAnAttributeAreCountedAndShown(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("gym", receiver.URL, `"profile": "fpt"`)
	plain := installed.AddEndpoint("gym", harness.NewReceiver(t, nil).URL, "")
	for index, attributes := range []string{
		`"location_id": "41", "organization_id": "7"`, ``, `"location_id": "41", "organization_id": "0"`, `"organization_id": "7"`,
	} {
		installed.Must(202, "POST /v1/events", `{"id": "e%d", "type": "contact.created", "partner_id": "gym", "attributes": {%s}, "data": {}}`, index, attributes)
		receiver.Await(index + 1)
	}
	expect.Equal(t, "what is sent", receiver.Requests()[3].Get("locationId"), "0")
	shown := installed.AwaitValue("GET "+endpoint.Path, "missing_attributes.event_id", "e3")
	expect.Equal(t, "shown", shown.Get("missing_attributes.events")+" "+shown.Get("missing_attributes.names"), `2 ["location_id"]`)
	expect.Equal(t, "counted", installed.Metric("waybill_missing_attributes_total"), 2)
	expect.Equal(t, "under another profile", installed.Must(200, "GET "+plain.Path, "").Get("missing_attributes"), "")
}
