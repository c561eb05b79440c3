package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestOneStocksRoutesAndTestEvents(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--catalogs", "onestock,fulfillbot")
	receiver := harness.NewReceiver(t, nil)
	installed.Must(201, "POST /v1/partners", `{"id": "c00", "profile": "onestock"}`)
	site := fmt.Sprintf(`"site_id": "c00", "token": %q`, installed.Must(201, "POST /v1/api_keys", `{"partner_id": "c00"}`).Get("key"))
	anonymous := installed.As("")
	webhook := fmt.Sprintf(`{%s, "webhook": {"url": %q, "http_method": "PUT", "status": "disabled", "topics": ["return_parcel_created@v3", "gift_wrapped", "order.*"]}}`, site, receiver.URL)
	expect.Contains(t, anonymous.Must(400, "POST /webhooks", webhook).Body, "gift_wrapped")
	anonymous.Must(201, "POST /webhook_topics", `{%s, "topic": "gift_wrapped"}`, site)
	installed.Must(404, "GET /v1/event_types/gift_wrapped", "")
	expect.Lacks(t, installed.Must(200, "GET /v1/event_types?limit=100", "").Body, "gift_wrapped")
	expect.Contains(t, installed.Must(200, "GET /v1/event_types?limit=100&partner_id=c00", "").Body, "gift_wrapped")
	created := anonymous.Must(201, "POST /webhooks", webhook)
	other := harness.NewReceiver(t, nil)
	installed.AddEndpoint("c00", other.URL, "")

	path := "/v1/webhook_endpoints/" + created.Get("id")
	test := installed.Must(202, "POST "+path+"/test", `{"type": "order.created"}`)
	installed.Must(400, "POST "+path+"/test", `{"type": "unknown"}`)
	expect.Equal(t, "the default type", installed.Must(202, "POST "+path+"/test", "").Get("type"), "gift_wrapped")
	expect.Equal(t, "status", anonymous.Must(200, "PATCH /webhooks/"+created.Get("id")+"/status", `{%s, "status": "enabled"}`, site).Get("status"), "enabled")
	request := receiver.Await(2)[0]
	expect.Equal(t, "request", request.Method+request.Header.Get("Message-Id")+request.Get("totalAmount"), "PUT"+test.Get("id")+"599.00")
	expect.Equal(t, "signature", harness.Verifies(harness.Schemes["onestock"], created.Get("hash_key"), request), true)
	installed.AwaitValue("GET "+path+"/deliveries/"+test.Get("id"), "status", "succeeded")
	expect.Equal(t, "requests to the other endpoint", len(other.Requests()), 0)
}

func TestARefusalOnOneStocksRoutesNamesTheMemberThatWasWritten(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	installed.Must(201, "POST /v1/partners", `{"id": "c00"}`)
	token := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "c00"}`).Get("key")
	webhook := func(members string) string {
		return fmt.Sprintf(`{"site_id": "c00", "token": %q, "webhook": {"url": "https://127.0.0.1:1/", %s}}`, token, members)
	}
	for want, body := range map[string]string{
		"400 webhook.topics":      webhook(`"topics": ["unknown"]`),
		"400 webhook.hash_key":    webhook(`"hash_key": "not for the standard profile"`),
		"400 webhook.http_method": webhook(`"http_method": "CONNECT"`),
		"400 site_id":             fmt.Sprintf(`{"site_id": 7, "token": %q}`, token),
		"401 token":               `{"site_id": "c00", "token": "wrong"}`,
	} {
		refusal := installed.As("").Call("POST /webhooks", body)
		field, _, _ := strings.Cut(refusal.Get("error.message"), ":")
		expect.Equal(t, refusal.Body, fmt.Sprint(refusal.Status, " ", field), want)
	}
}

// alertBlock has the members, and the names of templates, that OneStock's own sample has.
func alertBlock(kind string) string {
	return fmt.Sprintf(`"on_%s": {"contact_emails": ["%[1]s@example.com"], "contact_mobiles": [], "sms_notification_name": "", "email_notification_name": "webhook_%[1]s"}`, kind)
}

func TestOneStocksSiteConfigurationIsTakenAsPrinted(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve()
	installed.Must(201, "POST /v1/partners", `{"id": "c00", "profile": "onestock", "policy": {"timeout": "5s"}}`)
	blocks := strings.Join([]string{alertBlock("failure"), alertBlock("deactivation"), alertBlock("failure_recovered")}, ", ")
	site := installed.Must(200, "PATCH /v1/partners/c00", `{"retry_intervals": [30, 60, 120, 240, 480, 840], "retries_until_failure": 3, %s}`, blocks)
	expect.Equal(t, "the policy", site.Get("policy"), `{"timeout":"5s","retry_intervals":["30s","1m","2m","4m","8m","14m"],"retries_until_failure":3}`)
	expect.Contains(t, site.Get("alerts.on_deactivation"), "deactivation@example.com", "webhook_deactivation")

	// Each member changes only its own part.
	site = installed.Must(200, "PATCH /v1/partners/c00", `{"retry_intervals": [0.01, 0.01], "on_failure": {"email_notification_name": "ours"}, "on_deactivation": null}`)
	expect.Equal(t, "what was not given", site.Get("policy.retries_until_failure")+site.Get("alerts.on_failure_recovered.contact_emails.0"), "3failure_recovered@example.com")
	expect.Equal(t, "what was cleared", site.Get("alerts.on_deactivation"), "")
	receiver, _ := harness.Switchable(t, 500)
	endpoint := installed.AddEndpoint("c00", receiver.URL, "")
	installed.Produce(harness.Event("c00", "d", "e1", "{}"))
	installed.AwaitStatus(endpoint, "disabled", "exhausted")
	expect.Equal(t, "attempts", len(receiver.Requests()), 3)

	for want, body := range map[string]string{
		"retry_intervals: must be":                `{"retry_intervals": [0]}`,
		"retries_until_failure: must be":          `{"retries_until_failure": 101}`,
		"on_failure.contact_emails.0: is not":     `{"on_failure": {"contact_emails": ["nobody"]}}`,
		"retry_intervals: is given in policy too": `{"retry_intervals": [1], "policy": {"retry_intervals": [2]}}`,
		"on_failure: is given in alerts too":      `{"on_failure": {}, "alerts": {` + alertBlock("failure") + `}}`,
	} {
		if got := installed.Must(400, "PATCH /v1/partners/c00", body).Get("error.message"); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}

	// The partner can send the same blocks, and the operator's choice of a template stays.
	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "c00"}`).Get("key"))
	partner.Must(200, "PATCH /v1/partners/c00/alerts", "{"+blocks+"}")
	partner.Must(200, "PATCH /v1/partners/c00/alerts", `{"on_failure": {"contact_emails": ["new@example.com"], "sms_notification_name": "", "email_notification_name": ""}}`)
	expect.Contains(t, partner.Must(400, "PATCH /v1/partners/c00/alerts", `{"on_failure": {"email_notification_name": "dead_letters"}}`).Body, "only an operator")
	expect.Equal(t, "the block", installed.Must(200, "GET /v1/partners/c00", "").Get("alerts.on_failure"), `{"contact_emails":["new@example.com"],"email_notification_name":"ours"}`)
}

func TestWebhooksShareAURLIfNoTopicWouldReachItTwice(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--catalogs", "onestock")
	receiver := harness.NewReceiver(t, nil)
	installed.Must(201, "POST /v1/partners", `{"id": "c00", "profile": "onestock", "key_by": "partner"}`)
	create := func(status int, topics string) harness.Answer {
		return installed.Must(status, "POST /webhooks", `{"site_id": "c00", "webhook": {"url": %q, "topics": %s}}`, receiver.URL, topics)
	}
	states, edits := create(201, `["order_state_changed"]`), create(201, `["entity_updated"]`)
	for topics, common := range map[string]string{`["order_state_changed"]`: "order_state_changed", `["rules_over", "parcel_entity_updated"]`: "parcel_entity_updated", `[]`: "order_state_changed"} {
		expect.Contains(t, create(409, topics).Get("error.message"), "webhook.url: the endpoint", "both would get "+common)
	}
	installed.Must(409, "POST /v1/webhook_endpoints", `{"partner_id": "c00", "url": %q, "types": ["rules_over"]}`, receiver.URL)

	path := "/v1/webhook_endpoints/" + states.Get("id")
	installed.Must(409, "PATCH "+path, `{"types": ["*"]}`)
	installed.Must(200, "PATCH "+path, `{"types": ["order_state_changed", "rules_over"]}`)
	installed.Must(200, "PATCH "+path, `{"status": "paused"}`)
	installed.Must(200, "PATCH "+path, `{"status": "active"}`)
	installed.Must(200, "PATCH /webhooks/"+edits.Get("id")+"/status", `{"site_id": "c00", "status": "enabled"}`)
	for index, each := range []struct {
		topic   string
		webhook harness.Answer
	}{{"order_state_changed", states}, {"order_entity_updated", edits}} {
		installed.Must(202, "POST /v1/events", `{"type": %q, "partner_id": "c00", "data": {}}`, each.topic)
		expect.Equal(t, "signed by its own webhook", harness.Verifies(harness.Schemes["onestock"], each.webhook.Get("hash_key"), receiver.Await(index + 1)[index]), true)
	}

	for number := 2; number < 64; number++ {
		create(201, fmt.Sprintf(`["custom%d.*"]`, number))
	}
	expect.Contains(t, create(409, `["one.more.*"]`).Body, "64 endpoints have it already")
}

func TestASubscriptionGetsTheTypesThatTheCatalogIncludesUnderIt(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	// The catalog of an earlier release had the topic without what it includes.
	earlier := installed.Serve("--roles", "api")
	installed.Must(201, "POST /v1/event_types", `{"name": "entity_updated", "description": "Ours."}`)
	installed.Must(201, "POST /v1/partners", `{"id": "c00", "profile": "onestock", "key_by": "partner", "allowed_types": ["entity_updated", "last"]}`)
	all, one := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	installed.Must(201, "POST /v1/event_types", `{"name": "last"}`)
	installed.Must(201, "POST /v1/webhook_endpoints", `{"partner_id": "c00", "url": %q, "types": ["entity_updated", "last"], "type_urls": {"entity_updated": "%[1]s/edits"}}`, all.URL)
	earlier.Stop()
	installed.Serve("--catalogs", "onestock")
	expect.Equal(t, "the operator's description", installed.Must(200, "GET /v1/event_types/entity_updated", "").Get("description"), "Ours.")
	installed.Must(201, "POST /webhooks", `{"site_id": "c00", "webhook": {"url": %q, "topics": ["parcel_entity_updated", "last"]}}`, one.URL)

	publish := func(topics ...string) {
		for _, topic := range topics {
			installed.Must(202, "POST /v1/events", `{"type": %q, "partner_id": "c00", "data": {}}`, topic)
		}
	}
	topics := func(requests []harness.Request) (joined string) {
		for _, request := range requests {
			joined += request.Header.Get("X-Webhook-Topic") + request.URI + " "
		}
		return joined
	}
	publish("order_entity_updated", "parcel_entity_updated", "line_item_group_entity_updated", "entity_updated", "container_entity_updated", "last")
	expect.Equal(t, "under the group", topics(all.Await(5)), "order_entity_updated/edits parcel_entity_updated/edits line_item_group_entity_updated/edits entity_updated/edits last/ ")
	expect.Equal(t, "named alone", topics(one.Await(2)), "parcel_entity_updated/ last/ ")

	expect.Contains(t, installed.Must(400, "PATCH /v1/event_types/entity_updated", `{"includes": ["order.*"]}`).Body, "includes.0: has '*'")
	installed.Must(200, "PATCH /v1/event_types/entity_updated", `{"includes": ["container_entity_updated"]}`)
	publish("order_entity_updated", "container_entity_updated")
	expect.Equal(t, "after a change of the catalog", topics(all.Await(6)[5:]), "container_entity_updated/edits ")
}
