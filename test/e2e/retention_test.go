package e2e

import (
	"fmt"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

func setRetention(t *testing.T, installed *harness.Installation, milliseconds string) {
	t.Helper()
	change := []kadm.AlterConfig{{Name: "retention.ms", Value: &milliseconds}}
	answers, err := kadm.NewClient(installed.Client()).AlterTopicConfigs(t.Context(), change, installed.Prefix+".deliveries")
	if err != nil || answers[0].Err != nil {
		t.Fatal(err, answers)
	}
}

func TestWaitingDeliveriesAreDeadLetteredWholeBeforeAShortenedRetentionEnds(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	installed.Serve()
	failing, status := harness.Switchable(t, 500)
	retrying := installed.AddEndpoint("acme", failing.URL+"/retrying", `"policy": {"retry_intervals": ["1h"]}`)
	installed.AddEndpoint("acme", failing.URL+"/paused", `"status": "paused"`)
	installed.Produce(harness.Steps("acme", 1, 0, 2)...)
	failing.Await(1)
	installed.AwaitMetric("waybill_deliveries_pending", 4)

	// One waits for its retry, one behind that, and two for their endpoint. Waiting ends at half of so short a retention.
	setRetention(t, installed, "30000")
	letters := map[string]bool{}
	for _, letter := range installed.Consume("dlq", 4) {
		expect.Equal(t, "reason", harness.Header(letter, "waybill-reason"), "expired")
		expect.Contains(t, harness.Header(letter, "waybill-detail"), "Kafka was about to remove it")
		delivery := harness.DecodeAvro(t, "delivery.avsc", letter)
		event := delivery["event_id"].(string)
		expect.Equal(t, "data", string(delivery["data"].([]byte)), fmt.Sprintf(`{"document":"d0","step":%s}`, event[len("d0-"):]))
		letters[harness.Header(letter, "waybill-delivery-id")] = true
	}
	expect.Equal(t, "different dead letters", len(letters), 4)
	expect.Equal(t, "records lost", installed.Metric("waybill_records_lost_total"), 0)

	setRetention(t, installed, "86400000")
	status.Store(200)
	installed.Produce(harness.Steps("acme", 1, 2, 3)...)
	requests := failing.AwaitAccepted(1)
	expect.Equal(t, "the lane's next step", requests[len(requests)-1].Get("data.step"), "2")
	installed.AwaitStatus(retrying, "active", "null")
}

func TestARecordRemovedUnderARunningSenderIsReportedAndItsLaneGoesOn(t *testing.T) {
	t.Parallel()
	installed := harness.Install(t, "--partitions", "1")
	process := installed.Serve()
	receiver := harness.NewReceiver(t, nil)
	endpoint := installed.AddEndpoint("acme", receiver.URL, `"status": "paused"`)
	installed.Produce(harness.Steps("acme", 1, 0, 1)...)
	removed := deliveryOf(t, installed, endpoint, "d0-0")
	installed.Produce(harness.Steps("acme", 1, 1, 2)...)
	installed.AwaitMetric("waybill_deliveries_pending", 2)

	var offsets kadm.Offsets
	offsets.AddOffset(installed.Prefix+".deliveries", 0, 1, -1)
	if answers, err := kadm.NewClient(installed.Client()).DeleteRecords(t.Context(), offsets); err != nil || answers.Error() != nil {
		t.Fatal(err, answers)
	}
	installed.Must(200, "PATCH "+endpoint.Path, `{"status": "active"}`)
	expect.Equal(t, "the step that arrived", receiver.AwaitAccepted(1)[0].Get("data.step"), "1")
	letter := installed.Consume("dlq", 1)[0]
	expect.Equal(t, "reason and endpoint", harness.Header(letter, "waybill-reason")+" "+harness.Header(letter, "waybill-endpoint-id"), "expired "+endpoint.ID)
	expect.Contains(t, harness.Header(letter, "waybill-detail"), "gone from Kafka")
	process.AwaitOutput("Kafka removed a delivery that was still waiting")
	installed.AwaitMetric("waybill_records_lost_total", 1)
	expect.Equal(t, "its data in the history", installed.AwaitValue("GET "+removed, "status", "failed").Get("data"), "null")
}
