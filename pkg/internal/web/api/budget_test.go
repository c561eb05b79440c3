package api_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/pkg/internal/store/budget"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// budgetsOf stands for another process, in which a partner uses up its budgets. It knows no endpoints.
func budgetsOf(t *testing.T, installed *harness.Installation) *budget.Store {
	return &budget.Store{Client: stack.Redis(t), Prefix: names.Prefix(installed.Prefix), Registry: registry.Objects{}.Open(secret.Keyring{})}
}

func TestEndpointsAnswersAndReplaysShareOneBudget(t *testing.T) {
	t.Parallel()
	installed := servicetest.Install(t)
	installed.Serve("--roles", "api")
	for _, partner := range []string{"acme", "other"} {
		installed.Must(201, "POST /v1/partners", `{"id": %q}`, partner)
	}
	partner := keyOf(installed, "acme")
	const create = "POST /v1/webhook_endpoints"
	withPatterns := func(count int) string {
		patterns := strings.Repeat(`, "`+strings.Repeat("x", 120)+`.*"`, count)
		return `{"mode": "poll", "types": ["*"` + patterns + `]}`
	}
	large := "/v1/webhook_endpoints/" + partner.Must(201, create, withPatterns(250)).Get("id")
	small := "/v1/webhook_endpoints/" + partner.Must(201, create, withPatterns(0)).Get("id")

	// Each of these characters is stored as six.
	huge := `{"auth": {"type": "oauth2", "token_url": "https://127.0.0.1:1/", "client_secret": "s", "client_id": "` + strings.Repeat(`\b`, 40_000) + `"}}`
	expect.Contains(t, partner.Must(400, "PATCH "+small, huge).Body, "the limit is 256 KiB")
	expect.Contains(t, partner.Must(400, "POST "+small+"/replay", `{"document_id": %q}`, strings.Repeat("x", 250_000)).Body, "document_id: must be at most 512 bytes")
	partner.Must(400, "POST "+small+"/replay?type=%ff", "")

	expect.NoError(t, budgetsOf(t, installed).ChargeStored(t.Context(), "acme", budget.MaxStoredBytes-50_000, time.Hour))
	repeating := partner
	repeating.Header = map[string][]string{"Idempotency-Key": {"key"}}
	for _, refused := range []harness.Answer{
		partner.Must(429, create, withPatterns(0)),
		partner.Must(429, "PATCH "+small, withPatterns(1)),
		partner.Must(429, "POST "+small+"/replay", ""),
		repeating.Must(429, "POST "+small+"/test", ""),
	} {
		expect.Contains(t, refused.Body, "may store 64 MiB", "stored_bytes")
	}
	partner.Must(200, "PATCH "+small, `{"status": "paused", "rotate_secret": true}`)
	installed.Must(202, "POST "+small+"/replay", "")
	installed.Must(200, "PATCH "+small, withPatterns(1))
	keyOf(installed, "other").Must(201, create, withPatterns(250))

	partner.Must(204, "DELETE "+large, "")
	partner.Must(201, create, withPatterns(0))
	repeating.Must(202, "POST "+small+"/test", "")
}

func TestAReplayWaitsForItsBudgetVisiblyAndLosesNothing(t *testing.T) {
	t.Parallel()
	installed := servicetest.InstallWith(t, 1)
	installed.Serve()
	receivers, paths := map[string]*harness.Receiver{}, map[string]string{}
	for _, partner := range []string{"acme", "other"} {
		receivers[partner] = harness.NewReceiver(t, nil)
		paths[partner] = installed.AddEndpoint(partner, receivers[partner].URL, "").Path
		installed.Produce(harness.Steps(partner, 2, 0, 3)...)
	}
	settle := func(partner string, requests int) {
		receivers[partner].Await(requests)
		installed.AwaitValue("GET "+paths[partner]+"/deliveries?status=pending", "data", "[]")
	}
	settle("acme", 6)
	settle("other", 6)
	replay := func(by harness.API, partner string) string {
		return "GET /v1/replays/" + by.Must(202, "POST "+paths[partner]+"/replay", "").Get("id")
	}
	acme, budgets, redis := keyOf(installed, "acme"), budgetsOf(t, installed), stack.Redis(t)

	expect.NoError(t, budgets.ChargeResent(t.Context(), "acme", 0, budget.ResentBurstBytes+32<<20))
	held := replay(acme, "acme")
	expect.Contains(t, acme.AwaitText(held, "waiting_for").Get("waiting_for"), "16 GiB a day", "resent_bytes")
	installed.AwaitValue(replay(keyOf(installed, "other"), "other"), "queued", "6")
	installed.AwaitValue(replay(installed.API, "acme"), "queued", "6")
	settle("acme", 12)
	progress := acme.Must(200, held, "")
	expect.Equal(t, "the held replay", fmt.Sprint(progress.Get("status"), " ", progress.Get("queued"), " of ", progress.Get("total")), "running 0 of 6")

	acme.Must(202, "POST "+paths["acme"]+"/test", "")
	expect.NoError(t, budgets.ChargeResent(t.Context(), "acme", 0, budget.ResentBurstBytes))
	redeliver := "POST " + paths["acme"] + "/deliveries/" + receivers["acme"].Requests()[0].Header.Get("Webhook-Id") + "/redeliver"
	for _, line := range []string{"POST " + paths["acme"] + "/test", redeliver} {
		refused := acme.Must(429, line, "")
		expect.Contains(t, refused.Body, "resent_bytes")
		expect.Equal(t, "it says when to try again", refused.Header.Get("Retry-After") != "", true)
	}

	// This is what time does to the key.
	bucket := installed.Prefix + ":v1:{budget}:resent:acme"
	expect.NoError(t, redis.Del(t.Context(), bucket).Err())
	done := acme.AwaitValue(held, "status", "completed")
	expect.Equal(t, "queued, and waiting for", done.Get("queued")+done.Get("waiting_for"), "6")
	settle("acme", 19)
	acme.Must(202, redeliver, "")
}

func TestReplaysThatMatchNothingAreNotCounted(t *testing.T) {
	t.Parallel()
	installed := servicetest.InstallWith(t, 1)
	installed.Serve()
	path := installed.AddEndpoint("acme", harness.NewReceiver(t, nil).URL, "").Path
	installed.Produce(harness.Steps("acme", 1, 0, 1)...)
	installed.AwaitValue("GET "+path+"/deliveries", "data.0.status", "succeeded")
	tally, tomorrow := installed.Prefix+":v1:{budget}:replays:acme", time.Now().Add(24*time.Hour).Unix()
	expect.NoError(t, stack.Redis(t).HSet(t.Context(), tally, tomorrow, budget.MaxReplays-1).Err())

	acme := keyOf(installed, "acme")
	acme.Must(202, "POST "+path+"/replay?status=failed", "")
	acme.Must(202, "POST "+path+"/replay", "")
	expect.Contains(t, acme.Must(429, "POST "+path+"/replay", "").Body, "limit replays")
	acme.Must(202, "POST "+path+"/replay?status=failed", "")
}
