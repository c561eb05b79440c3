//go:build full

package connections

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

// exercise starts the service, and makes it use every topic, group and kind of Redis key.
// A missing permission, or a command that crosses the slots of a cluster, then shows.
func exercise(t *testing.T, installed *harness.Installation) *harness.Process {
	t.Helper()
	digests, texts := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	set(installed, "WAYBILL_ALERT_WEBHOOK_URL="+digests.URL, "WAYBILL_SMS_URL="+texts.URL, "WAYBILL_SMS_FROM=+15005550006", "WAYBILL_CATALOGS=warehouse")
	process := installed.Serve()

	var mended atomic.Bool
	receiver := harness.NewReceiver(t, func(request harness.Request, _ http.Header) int {
		if request.Get("data.id") == "e0" && !mended.Load() {
			return http.StatusInternalServerError
		}
		return http.StatusOK
	})
	installed.Must(http.StatusCreated, "POST /v1/partners", `{"id": "acme", "alerts": {"on_failure": {"contact_mobiles": ["+15005550010"]}}}`)
	endpoint := installed.AddEndpoint("acme", receiver.URL,
		`"filter": "data.id.missing.deeper == 1", "policy": {"retry_intervals": [1.5], "retries_until_failure": 1}`)

	// Enough ids to reach every slot of the dedupe marks, and each of them twice.
	const count = 60
	var events []string
	for index := range 2 * count {
		events = append(events, fmt.Sprintf(anEvent, fmt.Sprint("e", index%count), "acme"))
	}
	partner := installed.As(installed.Must(http.StatusCreated, "POST /v1/api_keys", `{"partner_id": "acme", "scopes": ["events:write"]}`).Get("key"))
	partner.Header = http.Header{"Idempotency-Key": {"once"}}
	for _, want := range []string{"", "true"} {
		answer := partner.Must(http.StatusAccepted, "POST /v1/events", `{"events": [%s]}`, strings.Join(events, ","))
		if got := answer.Header.Get("Idempotent-Replayed"); got != want {
			t.Errorf("Idempotent-Replayed is %q, want %q", got, want)
		}
	}

	// The first event fails twice and is dead-lettered. The rest follow it in order.
	for index, request := range receiver.AwaitAccepted(count - 1) {
		if got, want := request.Get("data.id"), fmt.Sprint("e", max(0, index-1)); got != want {
			t.Fatalf("request %d has %s, want %s", index, got, want)
		}
	}
	installed.AwaitMetric(`waybill_events_total{result="duplicate"}`, count)
	installed.AwaitMetric("waybill_retries_relayed_total", 1)
	expect.Contains(t, string(digests.Await(1)[0].Body), "dead_letter")
	expect.Contains(t, string(texts.Await(1)[0].Body), "15005550010")
	installed.AwaitText("GET "+endpoint.Path, `"event_id"`)
	expect.Contains(t, installed.Must(http.StatusOK, "GET /v1/audit_log", "").Body, endpoint.ID)

	mended.Store(true)
	installed.AwaitText("GET /v1/dead_letters", "exhausted")
	replay := installed.Must(http.StatusAccepted, "POST /v1/dead_letters/replay", "{}")
	installed.AwaitText("GET /v1/replays/"+replay.Get("id"), "completed")
	receiver.AwaitAccepted(count)
	reachALimit(t, installed)

	installed.AwaitMetric("waybill_survey_complete", 1)
	expect.Contains(t, run(t, installed, 0, "status"), installed.Prefix+".retry.1s")
	run(t, installed, 0, "doctor")
	run(t, installed, 0, "backup", filepath.Join(t.TempDir(), "backup"))
	expect.Lacks(t, process.Output(), `"level":"error"`)
	return process
}

// reachALimit uses what Redis keeps for partners' limits, which an operator's key passes by.
func reachALimit(t *testing.T, installed *harness.Installation) {
	t.Helper()
	receiver := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("initech", receiver.URL, "")
	partner := installed.As(installed.Must(http.StatusCreated, "POST /v1/api_keys", `{"partner_id": "initech"}`).Get("key"))
	partner.Must(http.StatusAccepted, "POST "+endpoint.Path+"/test", "")
	partner.AwaitValue("GET "+endpoint.Path+"/deliveries", "data.0.status", "succeeded")
	partner.Must(http.StatusAccepted, "POST "+endpoint.Path+"/replay", "")
	receiver.AwaitAccepted(2)

	partner.Must(http.StatusOK, "PATCH "+endpoint.Path, `{"status": "paused"}`)
	installed.Must(http.StatusOK, "PATCH /v1/partners/initech", `{"max_waiting": 1}`)
	for range 2 {
		partner.Must(http.StatusAccepted, "POST "+endpoint.Path+"/test", "")
	}
	installed.AwaitText("GET /v1/overview", `"limit":"max_waiting"`)
}
