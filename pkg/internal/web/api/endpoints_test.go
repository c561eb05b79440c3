package api_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func TestEndpointOptionsShapeTheRequest(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	process := installed.Serve("--log-level", "debug")
	receiver, status := harness.Switchable(t, http.StatusOK)
	withUser := strings.Replace(receiver.URL, "https://", " HTTPS://u:p%40ss@", 1)
	endpoint := installed.AddEndpoint("acme", withUser+"/main?token=abc%2Fdef&x=+ ", fmt.Sprintf(
		`"type_urls": {"order.*": "%[1]s/orders", "order.line.*": "%[1]s/lines"}, "headers": {"X-Tenant": "7", "X-Api-Key": "key-of-the-receiver"}, "policy": {"retry_intervals": []}`, receiver.URL))
	sent := 0
	send := func(eventType string) harness.Request {
		sent++
		installed.Must(202, "POST /v1/events", `{"type": %q, "partner_id": "acme", "data": {"a": 1}}`, eventType)
		return receiver.Await(sent)[sent-1]
	}

	shown := installed.Must(200, "GET "+endpoint.Path, "")
	expect.Equal(t, "url", shown.Get("url"), receiver.URL+"/main?token=abc%2Fdef&x=+")
	expect.Lacks(t, shown.Body, "p@ss", "p%40ss", "key-of-the-receiver", endpoint.Secret)
	// Writing back what was read must not turn hints into secrets.
	installed.Must(200, "PATCH "+endpoint.Path, `{"url": %q, "secret": %q, "headers": %s}`, shown.Get("url"), shown.Get("secret"), shown.Get("headers"))
	request := send("other")
	expect.Equal(t, "request", request.URI+" "+request.Header.Get("Authorization"), "/main?token=abc%2Fdef&x=+ Basic dTpwQHNz")
	expect.Equal(t, "headers", request.Header.Get("X-Tenant")+" "+request.Header.Get("X-Api-Key"), "7 key-of-the-receiver")
	expect.Equal(t, "signatures", strings.Count(request.Header.Get("Webhook-Signature"), "v1,"), 1)
	request = send("order.paid")
	expect.Equal(t, "another URL, without the first one's password", request.URI+request.Header.Get("Authorization"), "/orders")
	expect.Equal(t, "the longest pattern", send("order.line.added").URI, "/lines")

	for _, method := range []string{"PUT", "PATCH", "DELETE", "GET", "XGET"} {
		installed.Must(200, "PATCH "+endpoint.Path, `{"http_method": %q, "auth": {"type": "bearer", "token": "bearer-token"}}`, method)
		request = send("other")
		expect.Equal(t, "request", request.Method+" "+request.Header.Get("Authorization")+" "+request.Get("data"), method+` Bearer bearer-token {"a":1}`)
	}

	status.Store(http.StatusInternalServerError)
	send("other")
	stored := harness.Header(installed.Consume("dlq", 1)[0], "waybill-detail") + string(installed.Consume("alerts", 1)[0].Value)
	expect.Lacks(t, stored+process.Output()+installed.Must(200, "GET /metrics", "").Body,
		"abc%2Fdef", "p@ss", "bearer-token", "key-of-the-receiver", endpoint.Secret, harness.OperatorKey)
}

func TestABadRequestNamesItsField(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	endpoint := func(members string) [2]string {
		return [2]string{"POST /v1/webhook_endpoints", `{"partner_id": "acme", "url": "https://127.0.0.1:1/", "types": ["*"], ` + members + `}`}
	}
	at := func(url string) [2]string {
		return [2]string{"POST /v1/webhook_endpoints", `{"partner_id": "acme", "types": ["*"], "url": "` + url + `"}`}
	}
	for want, request := range map[string][2]string{
		"id: has ' '":                          {"POST /v1/partners", `{"id": "a b"}`},
		"not valid JSON at byte":               {"POST /v1/partners", `{"id": `},
		"the top level: must be an object":     {"POST /v1/partners", `[]`},
		"id: is given twice":                   {"POST /v1/partners", `{"id": "a", "id": "b"}`},
		"profile: there is no profile":         {"POST /v1/partners", `{"profile": "none"}`},
		"on_failure.contact_mobiles.0":         {"POST /v1/partners", `{"alerts": {"on_failure": {"contact_mobiles": ["12"]}}}`},
		"on_failure.contact_emails.0":          {"POST /v1/partners", `{"alerts": {"on_failure": {"contact_emails": ["a@example.com\r\nBcc: b@example.com"]}}}`},
		"partner_id: is required with scopes":  {"POST /v1/api_keys", `{"scopes": ["events:write"]}`},
		"events.1.type: is required":           {"POST /v1/events", `{"events": [{"type": "a", "partner_id": "p", "data": {}}, {"partner_id": "p", "data": {}}]}`},
		"limit:":                               {"GET /v1/partners?limit=101", ""},
		"partner_id: there is no partner":      {"POST /v1/webhook_endpoints", `{"partner_id": "nobody"}`},
		"url: is required":                     {"POST /v1/webhook_endpoints", `{"partner_id": "acme", "types": ["*"]}`},
		`types: "order.paid" is not in the`:    {"POST /v1/webhook_endpoints", `{"partner_id": "acme", "url": "https://127.0.0.1:1/", "types": ["order.paid"]}`},
		"url: must start with https://":        at("http://127.0.0.1:1/"),
		"url: ::1 is not public":               at("https://[::1]:1/"),
		"colour: is not a known field":         endpoint(`"colour": "red"`),
		"policy.retry_intervals.1":             endpoint(`"policy": {"retry_intervals": [1, "soon"]}`),
		"policy.jitter: must be from 0 to 1":   endpoint(`"policy": {"jitter": 2}`),
		"secret: must be whsec_":               endpoint(`"secret": "plain-secret-text"`),
		"headers.webhook-signature: is set by": endpoint(`"headers": {"webhook-signature": "x"}`),
		"headers.Transfer-Encoding: is set by": endpoint(`"headers": {"Transfer-Encoding": "chunked"}`),
		"headers.X-A: must have":               endpoint(`"headers": {"X-A": "a\r\nb"}`),
		"headers.authorization: is set by":     endpoint(`"headers": {"authorization": "x"}, "auth": {"type": "bearer", "token": "t"}`),
		"auth.token_url: ::1 is not public":    endpoint(`"auth": {"type": "oauth2", "token_url": "https://[::1]:1/", "client_id": "a", "client_secret": "b"}`),
		"auth.certificate:":                    endpoint(`"auth": {"type": "client_certificate", "certificate": "x", "private_key": "plain-secret-text"}`),
		"filter:":                              endpoint(`"filter": "data.total >"`),
		"http_method:":                         endpoint(`"http_method": "CONNECT"`),
		"rate_limit: must be a number":         endpoint(`"rate_limit": "fast"`),
	} {
		refusal := installed.Call(request[0], request[1])
		expect.Equal(t, want, fmt.Sprint(refusal.Status, " ", refusal.Get("error.code")), "400 invalid_parameter")
		expect.Equal(t, "request_id", refusal.Get("error.request_id"), refusal.Header.Get("X-Request-Id"))
		expect.Contains(t, refusal.Get("error.message"), want)
		expect.Lacks(t, refusal.Body, "plain-secret-text")
	}
	const costly = `"filter": "id matches '[a-z]{1,90}'"`
	for index := range 5 {
		installed.AddEndpoint("acme", fmt.Sprint("https://127.0.0.1:1/", index), costly)
	}
	expect.Contains(t, installed.Must(400, endpoint(costly)[0], endpoint(costly)[1]).Body, "the partner's filters")
	expect.Equal(t, "code", installed.Must(404, "GET /v2/nothing", "").Get("error.code"), "not_found")
	expect.Equal(t, "code", installed.Must(400, "GET /v1/partners?cursor=nonsense", "").Get("error.code"), "invalid_cursor")
	expect.Equal(t, "code", installed.Must(413, "POST /v1/partners", strings.Repeat(" ", 300<<10)).Get("error.code"), "payload_too_large")
	expect.Equal(t, "code", installed.As("wrong").Must(401, "GET /v1/partners", "").Get("error.code"), "unauthenticated")
}

func TestConcurrentChangesThroughTwoProcessesLoseNothing(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	var processes []harness.API
	for range 2 {
		installed.Serve("--roles", "api")
		processes = append(processes, installed.API)
	}
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	together := func(count int, call func(api harness.API, index int) harness.Answer) map[int]int {
		var calls sync.WaitGroup
		answers, statuses := make([]harness.Answer, count), map[int]int{}
		for index := range count {
			calls.Go(func() { answers[index] = call(processes[index%2], index) })
		}
		calls.Wait()
		for _, answer := range answers {
			statuses[answer.Status]++
		}
		return statuses
	}
	expect.Equal(t, "creations", fmt.Sprint(together(20, func(api harness.API, _ int) harness.Answer {
		return api.Call("POST /v1/webhook_endpoints", `{"partner_id": "acme", "url": "https://127.0.0.1:1/", "types": ["*"]}`)
	})), "map[201:1 409:19]")

	path := "/v1/webhook_endpoints/" + installed.Must(200, "GET /v1/webhook_endpoints", "").Get("data.0.id")
	changes := []string{`"rate_limit":5`, `"max_in_flight":7`, `"http_method":"PUT"`, `"filter":"true"`, `"types":["a.*"]`, `"status":"paused"`, `"headers":{"X-A":"b"}`, `"profile":"fpt"`}
	expect.Equal(t, "changes", fmt.Sprint(together(len(changes), func(api harness.API, index int) harness.Answer {
		return api.Call("PATCH "+path, "{"+changes[index]+"}")
	})), "map[200:8]")
	expect.Contains(t, installed.Must(200, "GET "+path, "").Body, changes...)

	installed.AddEndpoint("acme", "https://127.0.0.1:1/", "")
	installed.Must(409, "PATCH "+path, `{"status": "active"}`)
}
