package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

var update = flag.Bool("update", false, "rewrite schemas/openapi.json")

func TestTheOpenAPIDocumentInTheRepositoryIsCurrent(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve("--roles", "api")
	served, path := installed.As("").Must(200, "GET /openapi.json", "").Body, filepath.Join(harness.Root(), "schemas", "openapi.json")
	if *update {
		expect.Equal(t, "writing", os.WriteFile(path, []byte(served), 0o644), nil)
	}
	if kept, _ := os.ReadFile(path); string(kept) != served {
		t.Error("schemas/openapi.json is stale; run `make generate`")
	}
	installed.Must(201, "POST /v1/event_types", `{"name": "paid", "example": {"total": 599.00}, "schema": {"required": ["total"]}}`)
	expect.Contains(t, installed.Must(200, "GET /openapi.json", "").Get("webhooks.paid.post.requestBody.content.application/json.schema.allOf.0.required"), "total")
	expect.Equal(t, "a type's payload", installed.Must(200, "GET /openapi.json", "").Get("webhooks.paid.post.requestBody.content.application/json.example.total"), "599.00")
}

// TestNoRouteLetsAPartnerNearAnother walks the OpenAPI document, so it covers a new route by itself.
// It fails for a path parameter that it has no victim's object for.
func TestNoRouteLetsAPartnerNearAnother(t *testing.T) {
	installed := harness.Install(t)
	process := installed.Serve("--api-rate-limit", "100000", "--log-level", "debug")
	receiver := harness.NewReceiver(t, nil)
	victim := installed.AddEndpoint("victim", receiver.URL+"/victim", `"auth": {"type": "basic", "username": "u", "password": "victims-password"}`)
	installed.Must(201, "POST /v1/partners", `{"id": "intruder", "profile": "fibric"}`)
	victimKey := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "victim"}`)
	installed.Must(201, "POST /webhook_topics", `{"site_id": "victim", "topic": "victims.type"}`)
	installed.Produce(harness.Event("victim", "d", "victims-event", `{"of":"victim"}`))
	delivery := receiver.Await(1)[0].Header.Get("Webhook-Id")
	awaitValue(t, installed.API, "GET "+victim.Path+"/deliveries/"+delivery, "status", "succeeded")
	replay := installed.Must(202, "POST "+victim.Path+"/replay?status=failed", "").Get("id")
	objects := map[string]string{
		"partners/{id}": "victim", "api_keys/{id}": victimKey.Get("id"), "event_types/{name}": "victims.type", "events/{id}": "victims-event",
		"webhook_endpoints/{id}": victim.ID, "webhooks/{id}": victim.ID, "deliveries/{delivery_id}": delivery, "replays/{id}": replay,
		"documents/{id}": "d", "profiles/{name}": "standard", "dead_letters/{id}": "dlq_0_0", "backfills/{id}": "bkf_0",
	}
	bodies := map[string]string{
		"createEndpoint":      `{"partner_id": "victim", "url": "https://127.0.0.1:1/", "types": ["*"]}`,
		"updateEndpoint":      `{"rotate_secret": true}`,
		"updateAlertContacts": `{"on_failure": {"contact_emails": ["intruder@example.com"]}}`,
		"publishEvents":       `{"partner_id": "victim", "type": "a", "data": {}}`,
		"checkEvents":         `{"partner_id": "victim", "type": "a", "data": {}}`,
		"createWebhook":       `{"site_id": "victim", "webhook": {"url": "https://127.0.0.1:1/"}}`,
		"setWebhookStatus":    `{"site_id": "intruder", "status": "disabled"}`,
		"createWebhookTopic":  `{"site_id": "victim", "topic": "a"}`,
	}
	scopes := []string{"webhooks:read", "webhooks:write", "events:write"}
	keyWithout := map[string]string{}
	for _, missing := range append(scopes, "operator") {
		held, _ := json.Marshal(slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool { return scope == missing }))
		keyWithout[missing] = installed.Must(201, "POST /v1/api_keys", `{"partner_id": "intruder", "scopes": %s}`, held).Get("key")
	}
	intruder, audit := installed.As(keyWithout["operator"]), installed.Must(200, "GET /v1/audit_log", "").Body

	var document struct {
		Paths map[string]map[string]struct {
			OperationID string
			Security    []map[string][]string
			Parameters  []struct{ Name, In string }
		}
	}
	expect.Equal(t, "parsing", json.Unmarshal([]byte(installed.Must(200, "GET /openapi.json", "").Body), &document), nil)
	walked, seenByOperator := 0, ""
	for template, methods := range document.Paths {
		path := regexp.MustCompile(`\w+/\{\w+\}`).ReplaceAllStringFunc(template, func(parameter string) string {
			if objects[parameter] == "" {
				t.Errorf("%s: there is no victim's object for %s", template, parameter)
			}
			return strings.Split(parameter, "/")[0] + "/" + objects[parameter]
		})
		for method, operation := range methods {
			walked++
			line, body, scope := strings.ToUpper(method)+" "+path, bodies[operation.OperationID], operation.Security[0]["key"][0]
			expect.Equal(t, line+" without a key", installed.As("").Call(line, body).Get("error.code"), "unauthenticated")
			expect.Equal(t, line+" with a wrong key", installed.As(victimKey.Get("id")+".WRONG").Call(line, body).Get("error.code"), "unauthenticated")
			expect.Equal(t, line+" without "+scope, installed.As(keyWithout[scope]).Call(line, body).Get("error.code"), "insufficient_scope")
			lines := []string{line}
			if slices.ContainsFunc(operation.Parameters, func(each struct{ Name, In string }) bool { return each.Name == "partner_id" }) {
				lines = append(lines, line+"?partner_id=victim")
			}
			for _, line := range lines {
				answer := intruder.Call(line, body)
				expect.Lacks(t, answer.Body, "victim", victim.ID, delivery, replay)
				// Only a list that names no one may succeed. The rest must not tell the victim's objects from none.
				if scope != "operator" && (line != "GET "+template || answer.Status != http.StatusOK) {
					expect.Equal(t, line, answer.Get("error.code"), "not_found")
				}
				if method == "get" {
					seenByOperator += installed.Call(line, "").Body
				}
			}
		}
	}
	if walked < 35 {
		t.Errorf("only %d operations", walked)
	}
	expect.Equal(t, "the audit log", installed.Must(200, "GET /v1/audit_log", "").Body, audit)
	expect.Equal(t, "requests to the victim", len(receiver.Requests()), 1)
	expect.Contains(t, seenByOperator, victim.ID, delivery, replay, `{"of":"victim"}`)
	expect.Lacks(t, seenByOperator+process.Output()+installed.Must(200, "GET /metrics", "").Body, victim.Secret, victimKey.Get("key"), "victims-password")

	installed.Must(204, "DELETE /v1/partners/victim", "")
	installed.As(victimKey.Get("key")).Must(401, "GET /v1/webhook_endpoints", "")
}

func TestIdempotencyKeys(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve("--roles", "api")
	keys := map[string]harness.API{}
	for _, partner := range []string{"acme", "other"} {
		installed.Must(201, "POST /v1/partners", `{"id": %q}`, partner)
		client := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": %q}`, partner).Get("key"))
		client.Header = http.Header{"Idempotency-Key": {"the same"}}
		keys[partner] = client
	}
	const create, body = "POST /v1/webhook_endpoints", `{"url": "https://127.0.0.1:1/", "types": ["*"]}`
	answers := make([]harness.Answer, 8)
	var calls sync.WaitGroup
	for index := range answers {
		calls.Go(func() { answers[index] = keys["acme"].Call(create, body) })
	}
	calls.Wait()
	for _, answer := range answers {
		expect.Equal(t, "a repeat", fmt.Sprint(answer.Status, answer.Body), fmt.Sprint(201, answers[0].Body))
	}
	expect.Equal(t, "another body", keys["acme"].Must(409, create, body+" ").Get("error.code"), "idempotency_conflict")
	expect.Equal(t, "another partner", keys["other"].Must(201, create, body).Get("partner_id"), "other")

	redis := stack.Redis(t)
	stored := redis.Keys(t.Context(), installed.Prefix+":*answer*").Val()
	expect.Equal(t, "stored answers", len(stored), 2)
	for _, key := range stored {
		expect.Lacks(t, redis.Get(t.Context(), key).Val(), "whsec_", `"body"`)
		if life := redis.TTL(t.Context(), key).Val().Hours(); life < 23 || life > 24 {
			t.Errorf("it lives for %v hours", life)
		}
	}
	expect.Lacks(t, fmt.Sprint(redis.HGetAll(t.Context(), installed.Prefix+":v1:{registry}:objects").Val()), answers[0].Get("secret"), keys["acme"].Key)

	// A failure of ours frees the key, though Kafka may have the events.
	operator := installed.API
	operator.Header = keys["acme"].Header
	publish := func() string {
		defer func() { redis.Del(t.Context(), redis.Keys(t.Context(), installed.Prefix+":*answer*").Val()...) }()
		return operator.Must(202, "POST /v1/events", `{"type": "a", "partner_id": "acme", "data": {}}`).Get("ids")
	}
	expect.Equal(t, "the ids of a request that is carried out twice", publish(), publish())

	for _, budget := range redis.Keys(t.Context(), installed.Prefix+":*budget*acme").Val() {
		redis.IncrBy(t.Context(), budget, 64<<20)
	}
	expect.Contains(t, keys["acme"].Must(429, create, body).Body, "64 MiB")
}

func TestListsLimitsAndTheAuditLog(t *testing.T) {
	installed := harness.Install(t)
	installed.Serve("--roles", "api", "--api-rate-limit", "1")
	for _, id := range []string{"a", "b", "c"} {
		installed.Must(201, "POST /v1/partners", `{"id": %q}`, id)
	}
	page := installed.Must(200, "GET /v1/partners?limit=2", "")
	installed.Must(201, "POST /v1/partners", `{"id": "d"}`)
	last := installed.Must(200, "GET /v1/partners?limit=2&cursor="+page.Get("next_cursor"), "")
	expect.Equal(t, "pages", column(page, "data", "id")+", "+column(last, "data", "id")+" "+last.Get("has_more")+" "+last.Get("next_cursor"), "c b, a false null")

	key := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "a"}`)
	partner := installed.As(key.Get("key"))
	endpoint := partner.Must(201, "POST /v1/webhook_endpoints", `{"url": "https://127.0.0.1:1/", "types": ["*"]}`).Get("id")
	harness.Eventually(t, "the rate limit", func() bool {
		answer := partner.Call("GET /v1/event_types", "")
		return answer.Get("error.code") == "rate_limited" && answer.Status == 429 && answer.Header.Get("Retry-After") == "1"
	})
	newest := installed.Must(200, "GET /v1/audit_log?limit=1", "")
	expect.Equal(t, "entry", newest.Get("data.0.by")+newest.Get("data.0.action")+newest.Get("data.0.objects")+newest.Get("data.0.fields"),
		key.Get("id")+`createEndpoint["endpoint/`+endpoint+`"]["types","url"]`)
	expect.Contains(t, newest.Get("data.0.at"), "Z")
	expect.Equal(t, "the one before", installed.Must(200, "GET /v1/audit_log?limit=1&cursor="+newest.Get("next_cursor"), "").Get("data.0.action"), "createKey")
	installed.Must(204, "DELETE /v1/api_keys/"+key.Get("id"), `{%q: 1}`, strings.Repeat("x", 1000))
	expect.Equal(t, "fields of a body that was ignored", installed.Must(200, "GET /v1/audit_log", "").Get("data.0.fields"), "[]")
	partner.Must(401, "GET /v1/event_types", "")

	if stack.Real {
		for range 999 {
			installed.Must(201, "POST /v1/webhook_endpoints", `{"partner_id": "a", "mode": "poll", "types": ["*"]}`)
		}
		expect.Contains(t, installed.Must(409, "POST /v1/webhook_endpoints", `{"partner_id": "a", "mode": "poll", "types": ["*"]}`).Body, "1000 endpoints")
	}
}

func TestOneStocksRoutesAndTestEvents(t *testing.T) {
	installed := harness.Install(t)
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
	expect.Equal(t, "signature", verifies(schemes["onestock"], created.Get("hash_key"), request), true)
	awaitValue(t, installed.API, "GET "+path+"/deliveries/"+test.Get("id"), "status", "succeeded")
	expect.Equal(t, "requests to the other endpoint", len(other.Requests()), 0)
}

func TestARefusalOnOneStocksRoutesNamesTheMemberThatWasWritten(t *testing.T) {
	installed := harness.Install(t)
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
