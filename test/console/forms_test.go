package console

import (
	"net/http"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func errorAt(t *testing.T, shown page, field string) string {
	t.Helper()
	return shown.find(t, `class="error" id="`+field+`-error">([^<]+)<`)
}

func TestAPartnerLooksAfterAnEndpoint(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--catalogs", "warehouse")
	receiver := harness.NewReceiver(t, nil)
	installed.Must(201, "POST /v1/partners", `{"id": "acme", "profile": "fibric", "alerts": {"on_failure": {"email_notification_name": "ours"}}}`)
	partner := signedIn(t, installed.URL, installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))

	for field, value := range map[string]string{"rate_limit": "NaN", "headers": "no colon", "filter": "((", "mode": "sideways"} {
		errorAt(t, partner.post("/portal/endpoints/new", "url", receiver.URL, "types", "*", field, value).has(t, receiver.URL, `value="*" checked`), field)
	}
	errorAt(t, partner.post("/portal/endpoints/new", "url", receiver.URL), "types")
	made := partner.post("/portal/endpoints/new", "url", receiver.URL, "types", "inventory.adjusted", "patterns", "order.*, document.*", "headers", "X-Token: a-token-that-is-long-enough\r\n\r\nX-Site: 7")
	first, id := made.find(t, shownSecret), strings.TrimPrefix(made.Path, "/portal/endpoints/")
	partner.get(made.Path).lacks(t, first)
	rotated := partner.post(made.Path+"/rotate").find(t, shownSecret)
	expect.Equal(t, "the secret is another", rotated != first && strings.HasPrefix(rotated, "whsec_"), true)
	partner.get(made.Path).lacks(t, rotated)

	// Saving the form as it is shown keeps what it hides, and what it does not have.
	installed.Must(200, "PATCH /v1/webhook_endpoints/"+id, `{"auth": {"type": "bearer", "token": "t"}}`)
	form := partner.get(made.Path+"/edit").lacks(t, "a-token")
	rename := func(name string) page {
		headers := strings.Replace(form.find(t, `(?s)name="headers"[^>]*>(.*?)</textarea>`), "X-Token", name, 1)
		return partner.post(form.Path, "url", receiver.URL, "shown_url", receiver.URL, "types", "*", "headers", headers)
	}
	errorAt(t, rename("X-Other-Token").has(t, "only the hint"), "headers")
	rename("X-TOKEN").has(t, "saved")
	form.lacks(t, "Basic credentials")
	sent := partner.post(made.Path+"/test", "type", "inventory.adjusted").has(t, "on its way", "MUG-BLUE")
	request := receiver.Await(1)[0]
	expect.Equal(t, "headers", request.Header.Get("X-Token")+" "+request.Header.Get("Authorization"), "a-token-that-is-long-enough Bearer t")
	partner.await(sent.Path, "HTTP 200")
	partner.post(sent.Path + "/redeliver")
	again := receiver.Await(2)[1]
	partner.await(sent.Path, "Attempt 2")
	expect.Equal(t, "the body that is shown", partner.get(sent.Path).find(t, `id="exact-body" hidden>([^<]+)<`), string(again.Body))
	expect.Equal(t, "a search for the delivery", partner.get("/portal/search?q=+"+again.Get("id")).Path, sent.Path)

	partner.get(made.Path+"?status=succeeded&type=inventory.adjusted&since=2020-01-01T00:00").has(t, "HTTP 200")
	partner.get(made.Path+"?until=2020-01-01T00:00").has(t, "No delivery matches")
	errorAt(t, partner.get(made.Path+"?since=yesterday&until=tomorrow"), "since")
	partner.post(made.Path+"/pause").has(t, "Paused", "Resume")
	partner.post(made.Path+"/resume").has(t, "Active", "Pause")

	const emails = "alerts.on_failure.contact_emails"
	expect.Equal(t, "a bad address", errorAt(t, partner.post("/portal/alerts", emails, "a@example.com, b"), emails), "Entry 2 is not an email address.")
	partner.post("/portal/alerts", emails, "a@example.com; b@example.com", "alerts.on_deactivation.contact_mobiles", "+1 500 555 0006").has(t, "saved")
	expect.Equal(t, "the alerts", installed.Must(200, "GET /v1/partners/acme", "").Get("alerts"),
		`{"on_failure":{"contact_emails":["a@example.com","b@example.com"],"email_notification_name":"ours"},"on_deactivation":{"contact_mobiles":["+15005550006"]}}`)

	installed.Must(200, "PATCH /v1/webhook_endpoints/"+id, `{"auth": null, "url": "https://user:password@127.0.0.1:1/"}`)
	partner.get(form.Path).has(t, "changing it drops them")

	partner.post(made.Path+"/delete").has(t, "No endpoints yet")
	partner.get(sent.Path).has(t, "MUG-BLUE", "Attempt 2").lacks(t, "Redeliver")
	partner.get(made.Path).has(t, "This endpoint is deleted")
}

func TestAnOperatorKeepsTheRegistry(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--roles", "api")
	operator := signedIn(t, installed.URL, harness.OperatorKey)
	empty, _ := operator.crawl("/console/")
	for path, shown := range empty {
		expect.Equal(t, path+" in an empty installation", shown.Status, 200)
	}

	errorAt(t, operator.post("/console/profiles/new", "definition", "name: ["), "definition")
	operator.post("/console/profiles/new", "definition", operator.get("/console/profiles/new").find(t, `placeholder="(name: [^"]+)"`)).has(t, "The profile is added")
	errorAt(t, operator.post("/console/new-partner", "id", "new", "policy", `{"timeout": "1h"}`), "policy")
	expect.Equal(t, "a partner's page", operator.post("/console/new-partner", "id", "new", "profile", "example").Path, "/console/partners/new")
	operator.post("/console/partners/new/edit", "name", "Newco", "profile", "fgai").has(t, "Newco", "fgai")
	for _, typed := range []string{"0", "1.5", "many"} {
		errorAt(t, operator.post("/console/partners/new/edit", "name", "Newco", "profile", "fgai", "max_waiting", typed), "max_waiting")
	}
	operator.post("/console/partners/new/edit", "name", "Newco", "profile", "fgai", "max_waiting", " 12000 ").has(t, "12,000")
	operator.get("/console/partners/new/edit").has(t, `value="12000"`)
	operator.post("/console/partners/new/edit", "name", "Newco", "profile", "fgai", "max_waiting", "").has(t, "installation's default")
	operator.get("/console/partners?contains=NEWC").has(t, "Newco")
	operator.get("/console/partners?contains=old").has(t, "No partner matches")
	errorAt(t, operator.post("/console/catalog/new", "name", "paid", "example", "{"), "example")
	operator.post("/console/catalog/new", "name", "paid", "example", `{"total": 599.00}`).has(t, `"total": 599.00`)
	operator.post("/console/catalog/paid/edit", "description", "Money came.").has(t, "Money came.").lacks(t, "599")
	operator.post("/console/catalog/paid/delete").has(t, "No event types")

	// Neither slip may make an operator's key.
	errorAt(t, operator.post("/console/keys/new", "holder", "partner"), "partner_id")
	errorAt(t, operator.post("/console/keys/new", "holder", "operator", "partner_id", "new"), "partner_id")
	key := operator.post("/console/keys/new", "holder", "partner", "partner_id", "new", "scopes", "webhooks:read", "scopes", "webhooks:write").find(t, shownSecret)
	partner := signedIn(t, installed.URL, key)

	made := operator.post("/console/endpoints/new", "partner_id", "new", "url", "https://127.0.0.1:1/old", "types", "*", "profile", "-")
	portal, api := strings.Replace(made.Path, "console", "portal", 1), strings.Replace(made.Path, "console/", "v1/webhook_", 1)
	ask := func(url string) page {
		return partner.post(portal+"/edit", "url", url, "shown_url", "https://127.0.0.1:1/old", "types", "*")
	}
	ask("https://127.0.0.1:1/first").has(t, "waits for approval").find(t, shownSecret)
	ask("https://127.0.0.1:1/old").has(t, "/first</code> waits for approval")
	const shownChange = `name="requested_at" value="([^"]+)"`
	first := operator.get("/console/approvals").find(t, shownChange)
	harness.Eventually(t, "a later request", func() (string, bool) {
		ask("https://127.0.0.1:1/second")
		shown := operator.get("/console/approvals").find(t, shownChange)
		return shown, shown != first
	})
	operator.post(made.Path+"/approve").has(t, "does not say which change")
	operator.post(made.Path+"/approve", "requested_at", first).has(t, "Nothing was decided")
	refused := operator.post(made.Path+"/reject", "requested_at", first).has(t, "Nothing was decided", "/second")
	operator.post(refused.Path, "requested_at", refused.find(t, shownChange)).has(t, "The URL is rejected")
	expect.Equal(t, "the URL", installed.Must(200, "GET "+api, "").Get("url"), "https://127.0.0.1:1/old")

	newVisitor(t, installed.URL).get(operator.post("/console/partners/new/portal-link").find(t, shownSecret)).has(t, "Newco")
	operator.post("/console/keys/"+strings.Split(key, ".")[0]+"/revoke").has(t, "No keys yet")
	expect.Equal(t, "the revoked key's sign-in", partner.isIn("/portal"), false)
	operator.post("/console/partners/new/delete").has(t, "No partners yet")
}

func TestTheOverviewAndTheSearchCoverEveryProcess(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--roles", "fanout,sender,relay")
	installed.Serve("--roles", "api")
	answering := func(status int) string {
		return harness.NewReceiver(t, func(harness.Request, http.Header) int { return status }).URL
	}
	installed.AddEndpoint("acme", answering(200), "")
	failing := installed.AddEndpoint("acme", answering(500), `"policy": {"retry_intervals": ["1h"], "ordering": "endpoint"}`)
	gone := installed.AddEndpoint("acme", answering(410), "")
	installed.Must(201, "POST /v1/partners", `{"id": "idle"}`)
	installed.Produce(harness.Event("acme", "SO-1", "e1", "{}"))
	installed.AwaitStatus(gone, "disabled", "gone")
	installed.AwaitStatus(failing, "paused", "failing")
	installed.Produce(harness.Event("acme", "SO-2", "e2", "{}"), harness.Event("idle", "SO-3", "lost", "{}"))

	var overview harness.Answer
	harness.Eventually(t, "the overview", func() (harness.Answer, bool) {
		overview = installed.Must(200, "GET /v1/overview", "")
		return overview, overview.Get("now.succeeded_per_second") != "0" && overview.Get("now.dead_lettered_per_second") != "0" && overview.Get("attention.endpoints.1.waiting") == "2"
	})
	expect.Equal(t, "the worst first", overview.Get("attention.total")+overview.Get("attention.endpoints.0.endpoint_id")+overview.Get("attention.endpoints.1.endpoint_id"), "2"+gone.ID+failing.ID)

	operator := signedIn(t, installed.URL, harness.OperatorKey)
	operator.get("/console/search?q=SO-2").has(t, "e1</a> holds the lane", "not about this document", "The endpoint is disabled")
	operator.get("/console/search?q=e1").has(t, "Event e1", "HTTP 200", "HTTP 500", "HTTP 410")
	operator.await("/console/search?q=lost", "no endpoint subscribed")
	operator.get("/console/dead-letters").has(t, "1 failed", "Rejected", "HTTP 410")
	expect.Equal(t, "a search for an endpoint", operator.get("/console/search?q="+gone.ID).Path, "/console/endpoints/"+gone.ID)
}
