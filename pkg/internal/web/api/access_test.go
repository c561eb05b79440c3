package api_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/pkg/internal/store/budget"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// TestNoRouteLetsAPartnerNearAnother walks the OpenAPI document, so it covers a new route by itself.
// It fails for a path parameter that it has no victim's object for.
func TestNoRouteLetsAPartnerNearAnother(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	process := installed.Serve("--api-rate-limit", "100000", "--log-level", "debug")
	receiver := harness.NewReceiver(t, nil)
	victim := installed.AddEndpoint("victim", receiver.URL+"/victim", `"auth": {"type": "basic", "username": "u", "password": "victims-password"}`)
	installed.Must(201, "POST /v1/partners", `{"id": "intruder", "profile": "fibric"}`)
	victimKey := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "victim"}`)
	installed.Must(201, "POST /webhook_topics", `{"site_id": "victim", "topic": "victims.type"}`)
	installed.Produce(harness.Event("victim", "d", "victims-event", `{"of":"victim"}`))
	delivery := receiver.Await(1)[0].Header.Get("Webhook-Id")
	installed.AwaitValue("GET "+victim.Path+"/deliveries/"+delivery, "status", "succeeded")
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
	t.Parallel()
	installed := servicetest.Install(t)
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

	expect.NoError(t, budgetsOf(t, installed).ChargeStored(t.Context(), "acme", budget.MaxStoredBytes, time.Hour))
	expect.Contains(t, keys["acme"].Must(429, create, body).Body, "64 MiB")
}

func TestListsLimitsAndTheAuditLog(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api", "--api-rate-limit", "1")
	for _, id := range []string{"a", "b", "c"} {
		installed.Must(201, "POST /v1/partners", `{"id": %q}`, id)
	}
	page := installed.Must(200, "GET /v1/partners?limit=2", "")
	installed.Must(201, "POST /v1/partners", `{"id": "d"}`)
	last := installed.Must(200, "GET /v1/partners?limit=2&cursor="+page.Get("next_cursor"), "")
	expect.Equal(t, "pages", harness.Column(page, "data", "id")+", "+harness.Column(last, "data", "id")+" "+last.Get("has_more")+" "+last.Get("next_cursor"), "c b, a false null")

	key := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "a"}`)
	partner := installed.As(key.Get("key"))
	endpoint := partner.Must(201, "POST /v1/webhook_endpoints", `{"url": "https://127.0.0.1:1/", "types": ["*"]}`).Get("id")
	harness.Eventually(t, "the rate limit", func() (harness.Answer, bool) {
		answer := partner.Call("GET /v1/event_types", "")
		return answer, answer.Get("error.code") == "rate_limited" && answer.Status == 429 && answer.Header.Get("Retry-After") == "1"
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
