package api_test

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func TestALimitThatOneProcessEnforcesShowsInAnother(t *testing.T) {
	t.Parallel()
	installed, redis := servicetest.Install(t), stack.Redis(t)
	prefix := names.Prefix(installed.Prefix)
	installed.Serve("--roles", "api")
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	partner := installed.As(installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme"}`).Get("key"))
	// The partner has made all its changes for today.
	expect.NoError(t, redis.Set(t.Context(), prefix.Key("registry", "allowance:acme"), time.Now().Add(25*time.Hour).UnixMilli(), 0).Err())
	refused := partner.Must(429, "PATCH /v1/partners/acme/alerts", `{"on_failure": {}}`)
	expect.Contains(t, refused.Get("error.message"), "10000 changes a day", "registry_changes")
	expect.Equal(t, "it says when to try again", refused.Header.Get("Retry-After") != "", true)
	installed.Must(200, "PATCH /v1/partners/acme/alerts", `{"on_failure": {}}`)

	expect.Eventually(t, "the hit in Redis", func() (int64, bool) {
		stored := redis.ZCard(t.Context(), prefix.Key("limits", "hits")).Val()
		return stored, stored > 0
	})
	installed.Serve("--roles", "api", "--data-dir", t.TempDir())
	installed.AwaitMetric(`waybill_partner_at_limit{limit="registry_changes",partner="acme"}`, 1)
	overview := installed.Must(200, "GET /v1/overview", "")
	expect.Equal(t, "partners", harness.Column(overview, "status.at_limit", "partner_id"), "acme")
	expect.Equal(t, "limits", harness.Column(overview, "status.at_limit", "limit"), "registry_changes")

	jar, err := cookiejar.New(nil)
	expect.NoError(t, err)
	response, err := (&http.Client{Jar: jar}).PostForm(installed.URL+"/console/sign-in", url.Values{"key": {harness.OperatorKey}})
	expect.NoError(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	expect.NoError(t, err)
	expect.Contains(t, string(page), "Partners at a limit", `href="/console/partners/acme"`, "<code>registry_changes</code>")
}
