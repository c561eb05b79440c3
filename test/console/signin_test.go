package console

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func (v *visitor) isIn(area string) bool {
	v.t.Helper()
	return !strings.Contains(v.get(area+"/endpoints").Path, "/sign-in")
}

func TestSignInsWorkInEveryProcessAndEndWithWhatTheyRestOn(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--roles", "api")
	other := installed.URL
	process := installed.Serve("--roles", "api", "--log-level", "debug")
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	operatorKey, partnerKey := installed.Must(201, "POST /v1/api_keys", `{}`), installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`)
	link := func(api harness.API) string {
		return api.Must(201, "POST /v1/partners/acme/portal_links", "").Get("url")
	}
	byLink := func(url string) *visitor {
		v := newVisitor(t, installed.URL)
		expect.Equal(t, "where a link leads", v.get(url).Path, "/portal/endpoints")
		return v
	}

	stranger := newVisitor(t, installed.URL)
	expect.Equal(t, "a wrong key", stranger.post("/console/sign-in", "key", partnerKey.Get("id")+".WRONG").lacks(t, "WRONG").Status, 401)
	expect.Equal(t, "no key", stranger.post("/console/sign-in").Status, 401)
	asked := stranger.get("/console/keys?partner=acme").Path
	expect.Equal(t, "the page that was asked for", stranger.post(asked, "key", " "+harness.OperatorKey+"\n").Path, "/console/keys?partner=acme")
	for _, next := range []string{"//127.0.0.1:1/", "http://127.0.0.1:1/", "/v1/partners"} {
		expect.Equal(t, "next="+next, stranger.post("/console/sign-in?next="+next, "key", harness.OperatorKey).Path, "/console/")
	}

	once := link(installed.API)
	expect.Equal(t, "a link checker", newVisitor(t, installed.URL).do(http.MethodHead, once, nil).Status, 200)
	settings, operator, partner := stranger, signedIn(t, installed.URL, operatorKey.Get("key")), signedIn(t, installed.URL, partnerKey.Get("key"))
	linked, linkedByKey, unused := byLink(once), byLink(link(installed.As(operatorKey.Get("key")))), link(installed.As(operatorKey.Get("key")))
	expect.Equal(t, "a link's second use", newVisitor(t, installed.URL).get(once).Status, 410)
	expect.Equal(t, "a portal link at the console", newVisitor(t, installed.URL).get(strings.Replace(unused, "/portal/", "/console/", 1)).Status, 410)
	state := func() string {
		for _, each := range []*visitor{settings, operator, partner, linked, linkedByKey} {
			each.url = other
		}
		return fmt.Sprint(settings.isIn("/console"), operator.isIn("/console"), partner.isIn("/portal"), linked.isIn("/portal"), linkedByKey.isIn("/portal"))
	}
	expect.Equal(t, "in another process", state(), "true true true true true")

	// A partner's cookie is worth nothing at the console or the API.
	token := strings.Split(newVisitor(t, installed.URL).stay().get(link(installed.API)).Header.Get("Set-Cookie"), ";")[0]
	carried := newVisitor(t, installed.URL)
	carried.header.Set("Cookie", token)
	expect.Equal(t, "a portal's cookie", fmt.Sprint(carried.isIn("/portal"), carried.isIn("/console"), carried.get("/v1/me").Status), "true false 401")
	installed.As(strings.Split(token, "=")[1]).Must(401, "GET /v1/me", "")
	carried.post("/portal/sign-out")
	expect.Equal(t, "a cookie after signing out", carried.isIn("/portal"), false)

	redis := stack.Redis(t)
	stored := redis.Keys(t.Context(), installed.Prefix+":*signin*").Val()
	expect.Equal(t, "sign-ins in Redis", len(stored) > 0, true)
	for _, key := range stored {
		life, most := redis.TTL(t.Context(), key).Val().Minutes(), 12*60.0
		if strings.Contains(key, "link") {
			most = 10
		}
		expect.Equal(t, key+" expires", life > 0 && life <= most, true)
	}

	installed.Must(204, "DELETE /v1/api_keys/"+partnerKey.Get("id"), "")
	expect.Equal(t, "after the partner's key", state(), "true true false true true")
	installed.Must(204, "DELETE /v1/api_keys/"+operatorKey.Get("id"), "")
	expect.Equal(t, "after the operator's key", state(), "true false false true false")
	expect.Equal(t, "a revoked key's link", newVisitor(t, installed.URL).get(unused).Status, 410)
	installed.Must(204, "DELETE /v1/partners/acme", "")
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	expect.Equal(t, "after the partner, though its id is used again", state(), "true false false false false")
	page{Answer: harness.Answer{Body: process.Output()}}.lacks(t, strings.Split(once, "=")[1], strings.Split(token, "=")[1], partnerKey.Get("key"))

	installed.Serve("--roles", "api", "--operator-key", "another-key-altogether")
	settings.url = installed.URL
	expect.Equal(t, "after the key in the settings", settings.isIn("/console"), false)
}

func attributes(cookie string) string {
	_, rest, _ := strings.Cut(cookie, "; ")
	return rest
}

func TestAFormOpenedForOnePartnerIsRefusedForAnother(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--roles", "api")
	tabs := newVisitor(t, installed.URL)
	enter := func(partner string) {
		installed.Must(201, "POST /v1/partners", `{"id": %q}`, partner)
		tabs.get(installed.Must(201, "POST /v1/partners/"+partner+"/portal_links", "").Get("url"))
	}
	openedFor := func(path string) string { return tabs.get(path).find(t, `name="opened_for" value="([^"]+)"`) }
	enter("first")
	adding, alerts := openedFor("/portal/endpoints/new"), openedFor("/portal/alerts")
	enter("second")
	audit := installed.Must(200, "GET /v1/audit_log", "").Body
	tabs.post("/portal/endpoints/new", "opened_for", adding, "url", "https://127.0.0.1:1/", "types", "*").has(t, "another account")
	tabs.post("/portal/alerts", "opened_for", alerts, "alerts.on_failure.contact_emails", "first@example.com").has(t, "another account")
	expect.Equal(t, "the audit log", installed.Must(200, "GET /v1/audit_log", "").Body, audit)
	tabs.post("/portal/alerts", "opened_for", openedFor("/portal/alerts")).has(t, "saved")
}

func TestCookiesAndLinksFollowThePublicURL(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--roles", "api")
	cookie := newVisitor(t, installed.URL).stay().post("/console/sign-in", "key", harness.OperatorKey).Header.Get("Set-Cookie")
	expect.Equal(t, "over HTTP", attributes(cookie), "Path=/console; Max-Age=43200; HttpOnly; SameSite=Lax")
	expect.Equal(t, "an unknown route", installed.Must(404, "GET /v1/console", "").Get("error.code"), "not_found")

	// Nothing is sent to this name: the requests go to the process, as from a proxy.
	const public = "https://waybill.test/hooks"
	installed.Serve("--roles", "api", "--public-url", public)
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	path, found := strings.CutPrefix(installed.Must(201, "POST /v1/partners/acme/portal_links", "").Get("url"), public)
	expect.Equal(t, "the link starts with the public URL", found, true)
	proxy := newVisitor(t, installed.URL).stay()
	entered := proxy.get(path)
	expect.Equal(t, "the redirect", entered.Header.Get("Location"), "/hooks/portal/endpoints")
	cookie = entered.Header.Get("Set-Cookie")
	expect.Equal(t, "over HTTPS", attributes(cookie), "Path=/hooks/portal; Max-Age=43200; HttpOnly; Secure; SameSite=Lax")
	proxy.header = http.Header{"Cookie": {strings.Split(cookie, ";")[0]}, "Origin": {"https://waybill.test"}}
	proxy.get("/hooks/portal/endpoints").has(t, `href="/hooks/portal/endpoints/new"`)
	expect.Equal(t, "a form from the public origin", proxy.post("/portal/alerts").Status, 303)
}

func TestPagesHaveTheKeysScopesAndRateLimit(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t)
	installed.Serve("--roles", "api")
	endpoint := installed.AddEndpoint("acme", "https://127.0.0.1:1/", "")
	key := func(scopes string) string {
		return installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme", "scopes": [%s]}`, scopes).Get("key")
	}
	newVisitor(t, installed.URL).post("/portal/sign-in", "key", key(`"events:write"`)).has(t, "lacks the scope webhooks:read")
	reader := signedIn(t, installed.URL, key(`"webhooks:read"`))
	reader.get("/portal/endpoints/"+endpoint.ID).has(t, "Deliveries").lacks(t, "Pause", "Rotate", "Delete")
	expect.Equal(t, "a reader's change", reader.post("/portal/endpoints/"+endpoint.ID+"/pause").Status, 403)

	linked := newVisitor(t, installed.URL)
	linked.get(installed.Must(201, "POST /v1/partners/acme/portal_links", "").Get("url"))
	linked.post("/portal/endpoints/"+endpoint.ID+"/edit", "types", "*", "policy", `{"timeout": "1s"}`).has(t, "only an operator can set it")
	linked.post("/portal/endpoints/" + endpoint.ID + "/pause")
	entry := installed.Must(200, "GET /v1/audit_log", "")
	expect.Equal(t, "the audit log", entry.Get("data.0.by")+" "+entry.Get("data.0.by_partner_id")+" "+entry.Get("data.0.fields"), `portal:operator acme ["status"]`)

	installed.Serve("--roles", "api", "--api-rate-limit", "1")
	linked.url = installed.URL
	harness.Eventually(t, "the rate limit", func() (int, bool) {
		limited := linked.get("/portal/endpoints/" + endpoint.ID)
		return limited.Status, limited.Status == 429 && limited.Header.Get("Retry-After") == "1"
	})
}
