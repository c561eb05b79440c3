package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// A short timeout keeps short the wait for the requests of an owner that left no trace.
const patientRetries = `"policy": {"retry_intervals": [1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5], "jitter": 0, "timeout": "5s"}`

func wipe(t *testing.T, pattern string) {
	t.Helper()
	redis := stack.Redis(t)
	expect.Equal(t, "wiping Redis", redis.Del(t.Context(), redis.Keys(t.Context(), pattern).Val()...).Err(), nil)
}

func command(t *testing.T, installed *harness.Installation, status int, arguments ...string) harness.Answer {
	t.Helper()
	process := installed.Launch(arguments...)
	if got := process.Wait(); got != status {
		t.Fatalf("waybill %v: exit status %d, want %d", arguments, got, status)
	}
	// Progress comes before the JSON.
	output := process.Output()
	if start := strings.Index(output, "{\n"); start >= 0 {
		output = output[start:]
	}
	return harness.Answer{Body: output}
}

func TestTheDrillForALostRedis(t *testing.T) {
	t.Parallel()
	for _, senderSurvives := range []bool{true, false} {
		t.Run(fmt.Sprint("the sender survives: ", senderSurvives), func(t *testing.T) {
			t.Parallel()
			installed, file := harness.Install(t), filepath.Join(t.TempDir(), "backup.json")
			serving := installed.Serve()
			failing, status := harness.Switchable(t, http.StatusOK)
			paused, late, unwanted := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
			installed.AddEndpoint("acme", failing.URL, patientRetries)
			pausedEndpoint := installed.AddEndpoint("acme", paused.URL, patientRetries+`, "status": "paused"`)
			root, _ := os.ReadFile(harness.CertificateFile(t))
			installed.Must(200, "PATCH "+pausedEndpoint.Path, `{"ca_certificate": %q}`, root)
			installed.Must(200, "PATCH /v1/partners/acme", `{"policy": {"success_statuses": [302]}}`)
			unwantedEndpoint := installed.AddEndpoint("acme", unwanted.URL, `"status": "paused"`)
			key := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme", "scopes": ["webhooks:read"]}`).Get("key")
			expect.Equal(t, "endpoints saved", command(t, installed, 0, "backup", file, "--json").Get("saved.endpoints"), "3")
			saved, _ := os.ReadFile(file)
			expect.Lacks(t, string(saved), pausedEndpoint.Secret, paused.URL, key)

			lateEndpoint := installed.AddEndpoint("late", late.URL, `"status": "paused"`)
			installed.Produce(append(harness.Steps("acme", 3, 0, 2), harness.Steps("late", 2, 0, 2)...)...)
			installed.AwaitMetric(`waybill_outcomes_total{result="succeeded"}`, 6)
			installed.Must(204, "DELETE "+unwantedEndpoint.Path, "")
			installed.AwaitMetric(`waybill_outcomes_total{result="cancelled"}`, 6)
			status.Store(http.StatusInternalServerError)
			installed.Produce(harness.Steps("acme", 3, 2, 5)...)
			installed.AwaitMetric(`waybill_outcomes_total{result="retrying"}`, 3)
			installed.AwaitMetric("waybill_deliveries_pending", 9+15+4)

			if !senderSurvives {
				serving.Stop()
			}
			wipe(t, installed.Prefix+":*")
			if !senderSurvives {
				installed.Start()
			}
			awaitNotReady(t, installed, "run `waybill restore FILE`")
			expect.Contains(t, command(t, installed, 1, "backup", file).Body, "nothing to back up")
			// The first step comes again from its publisher, and must still be known as a duplicate.
			installed.Produce(append(append(harness.Steps("acme", 3, 0, 1), harness.Steps("acme", 3, 5, 6)...), harness.Steps("late", 2, 2, 3)...)...)
			expect.Contains(t, command(t, installed, 0, "restore", file, "--dry-run").Body, "nothing was written", lateEndpoint.ID, "PATCH /v1/webhook_endpoints/")
			awaitNotReady(t, installed, "the registry is gone from Redis")

			report := command(t, installed, 0, "restore", file, "--json")
			expect.Equal(t, "the endpoint that only Kafka knows", report.Get("unknown_endpoints.0.id"), lateEndpoint.ID)
			expect.Equal(t, "its waiting deliveries", report.Get("unknown_endpoints.0.waiting"), "4")
			expect.Equal(t, "other unknown endpoints", report.Get("unknown_endpoints.1"), "")
			if !senderSurvives {
				expect.Equal(t, "waiting deliveries", report.Get("waiting_deliveries"), "28")
			}
			installed.AwaitOK("GET /readyz")
			installed.AwaitMetric(`waybill_events_total{result="duplicate"}`, 3)
			installed.Must(404, "GET "+unwantedEndpoint.Path, "")
			expect.Equal(t, "its roots", installed.As(key).Must(200, "GET "+pausedEndpoint.Path, "").Get("ca_certificate"), string(root))
			expect.Equal(t, "the policy", installed.Must(200, "GET /v1/partners/acme", "").Get("policy"), `{"success_statuses":[302]}`)
			expect.Contains(t, installed.Must(200, "GET /v1/audit_log", "").Body, `"restore"`, `"createEndpoint"`)

			status.Store(http.StatusOK)
			installed.Must(200, "PATCH "+pausedEndpoint.Path, `{"status": "active"}`)
			installed.Must(200, "PATCH "+lateEndpoint.Path, `{"url": %q, "secret": %q, "expire_old_secret": true, "types": ["*"], "status": "active", %s}`,
				late.URL, lateEndpoint.Secret, patientRetries)
			expect.Equal(t, "repeats at the failing endpoint", harness.AwaitInOrder(t, failing, 18), 0)
			expect.Equal(t, "repeats at the paused endpoint", harness.AwaitInOrder(t, paused, 18), 0)
			expect.Equal(t, "repeats at the endpoint that was brought back", harness.AwaitInOrder(t, late, 6), 0)
			expect.Equal(t, "requests to the deleted endpoint", len(unwanted.Requests()), 0)

			again := command(t, installed, 0, "restore", file, "--json")
			expect.Equal(t, "endpoints added by a second restore", again.Get("added.endpoints"), "0")
			expect.Equal(t, "the status after a second restore", installed.Must(200, "GET "+pausedEndpoint.Path, "").Get("status"), "active")
		})
	}
}

func TestALostLedgerStopsTheSenderUntilItIsRebuilt(t *testing.T) {
	t.Parallel()
	installed, file := harness.Install(t, "--partitions", "1"), filepath.Join(t.TempDir(), "backup.json")
	serving := installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", receiver.URL, patientRetries)
	revoked := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme", "scopes": ["webhooks:read"]}`)
	command(t, installed, 0, "backup", file)
	installed.Must(204, "DELETE /v1/api_keys/"+revoked.Get("id"), "")
	installed.Produce(harness.Steps("acme", 2, 0, 3)...)
	installed.AwaitMetric(`waybill_outcomes_total{result="succeeded"}`, 6)
	serving.Stop()

	wipe(t, installed.Prefix+":*{ledger.0}*")
	installed.Produce(harness.Steps("acme", 2, 3, 4)...)
	installed.Start()
	installed.AwaitMetric(`waybill_role_failures_total{role="sender"}`, 2)
	awaitNotReady(t, installed, "is gone from Redis: run `waybill restore FILE`")
	expect.Equal(t, "requests before the restore", len(receiver.Requests()), 6)
	expect.Equal(t, "partitions rebuilt", strings.Join(strings.Fields(command(t, installed, 0, "restore", file, "--json").Get("rebuilt_partitions")), ""), "[0]")
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 8), 0)
	installed.As(revoked.Get("key")).Must(401, "GET "+endpoint.Path, "")
}

func TestANewerBackupReplacesStandInsAndAGoneEndpointStaysDisabled(t *testing.T) {
	t.Parallel()
	installed, older, newer := harness.Install(t), filepath.Join(t.TempDir(), "older"), filepath.Join(t.TempDir(), "newer")
	serving := installed.Serve()
	gone, _ := harness.Switchable(t, http.StatusGone)
	goneEndpoint := installed.AddEndpoint("acme", gone.URL, "")
	command(t, installed, 0, "backup", older)
	late := installed.AddEndpoint("late", "https://127.0.0.1:1/hook", `"status": "paused"`)
	command(t, installed, 0, "backup", newer)
	installed.Produce(append(harness.Steps("acme", 1, 0, 3), harness.Steps("late", 1, 0, 1)...)...)
	installed.AwaitStatus(goneEndpoint, "disabled", "gone")
	installed.AwaitMetric(`waybill_events_total{result="accepted"}`, 4)
	serving.Stop()
	wipe(t, installed.Prefix+":*")

	const otherKey = "ZmVkY2JhOTg3NjU0MzIxMGZlZGNiYTk4NzY1NDMyMTA="
	expect.Contains(t, command(t, installed, 1, "restore", older, "--encryption-key", otherKey).Body, "WAYBILL_ENCRYPTION_KEY")
	elsewhere := harness.Install(t)
	expect.Contains(t, command(t, elsewhere, 1, "restore", older).Body, "--other-kafka")
	expect.Equal(t, "endpoints moved", command(t, elsewhere, 0, "restore", older, "--other-kafka", "--json").Get("added.endpoints"), "1")

	expect.Contains(t, command(t, installed, 0, "restore", older).Body, late.ID, goneEndpoint.ID, "disabled (gone)")
	installed.Serve()
	installed.AwaitStatus(goneEndpoint, "disabled", "gone")
	expect.Lacks(t, command(t, installed, 0, "restore", newer).Body, late.ID)
	expect.Equal(t, "url", installed.Must(200, "GET "+late.Path, "").Get("url"), "https://127.0.0.1:1/hook")
	expect.Equal(t, "the partner's name", installed.Must(200, "GET /v1/partners/late", "").Get("name"), "late")
	expect.Equal(t, "requests to the endpoint that is gone", len(gone.Requests()), 1)
}

func TestARedisThatWentBackIsBroughtForward(t *testing.T) {
	t.Parallel()
	installed, file := harness.Install(t, "--partitions", "1"), filepath.Join(t.TempDir(), "backup.json")
	serving := installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	installed.AddEndpoint("acme", receiver.URL, patientRetries)
	revoked := installed.Must(201, "POST /v1/api_keys", `{"partner_id": "acme", "scopes": ["webhooks:read"]}`)
	installed.Produce(harness.Steps("acme", 2, 0, 1)...)
	installed.AwaitMetric(`waybill_outcomes_total{result="succeeded"}`, 2)
	serving.Stop()
	redis, key := stack.Redis(t), installed.Prefix+":v1:"
	earlier := map[string]map[string]string{}
	for _, name := range []string{"{registry}:marker", "{registry}:objects", "{ledger.0}:state"} {
		earlier[key+name] = redis.HGetAll(t.Context(), key+name).Val()
	}

	serving = installed.Serve()
	installed.Must(204, "DELETE /v1/api_keys/"+revoked.Get("id"), "")
	command(t, installed, 0, "backup", file)
	installed.Produce(harness.Steps("acme", 2, 1, 3)...)
	installed.AwaitMetric(`waybill_outcomes_total{result="succeeded"}`, 4)
	serving.Stop()
	for name, fields := range earlier {
		redis.Del(t.Context(), name)
		expect.Equal(t, "going back", redis.HSet(t.Context(), name, fields).Err(), nil)
	}

	command(t, installed, 0, "restore", file, "--all-ledgers")
	installed.Serve()
	installed.As(revoked.Get("key")).Must(401, "GET /v1/webhook_endpoints", "")
	installed.Produce(harness.Steps("acme", 2, 3, 4)...)
	expect.Equal(t, "repeats", harness.AwaitInOrder(t, receiver, 8), 0)
}
