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
