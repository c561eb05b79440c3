package api_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/service/servicetest"
	"github.com/waybill-hq/waybill/pkg/internal/store/budget"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// The jobs are written as release 0.2.0 wrote them.
func TestStoredReplaysRunWhateverTheirSizeAndBesideOneThatFails(t *testing.T) {
	t.Parallel()
	installed := servicetest.InstallWith(t, 1)
	installed.Serve()
	installed.Must(201, "POST /v1/partners", `{"id": "acme"}`)
	polled := installed.Must(201, "POST /v1/webhook_endpoints", `{"partner_id": "acme", "mode": "poll", "types": ["*"]}`).Get("id")
	// This is more than one turn counts, and more than one page holds.
	const deliveries = 5100
	installed.Produce(harness.Steps("acme", 100, 0, deliveries/100)...)
	installed.Consume("deliveries", deliveries)

	redis, slot := stack.Redis(t), installed.Prefix+":v1:{replay}:"
	store := func(id, partner, filter string, age time.Duration) string {
		job := fmt.Sprintf(`{"id":%q,"partner_id":%q,"filter":%s,"parts":[{"endpoint":%q,"from":0,"before":%d}],"part":0,"queued":0,"skipped":0,"created_at":%q}`,
			id, partner, filter, polled, deliveries, time.Now().Add(-age).Format(time.RFC3339))
		expect.NoError(t, redis.Set(t.Context(), slot+"job:"+id, job, time.Hour).Err())
		expect.NoError(t, redis.SAdd(t.Context(), slot+"running", id).Err())
		return "GET /v1/replays/" + id
	}
	expect.NoError(t, budgetsOf(t, installed).ChargeResent(t.Context(), "acme", 0, 2*budget.ResentBurstBytes))
	store("not an id", "other", "{}", 0)
	large := store(ids.NewReplay().String(), "large", `{"document_id":"`+strings.Repeat("x", 250_000)+`"}`, 0)
	aboutToExpire := store(ids.NewReplay().String(), "acme", "{}", 160*time.Hour)

	expect.Equal(t, "the large job's total", installed.AwaitValue(large, "status", "completed").Get("total"), "0")
	done := installed.AwaitValue(aboutToExpire, "status", "completed")
	expect.Equal(t, "queued", done.Get("queued")+" of "+done.Get("total"), "5100 of 5100")
}
